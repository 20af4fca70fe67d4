"""What the analysis of one replay finds on further outcomes. It reads the sample alone."""

from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.findings.further import PROXY_VERDICTS, TRUST, proxy_metric
from raydesign.inference.surrogacy import trust_in


def trust_metrics(sample: Sample, problem: Problem) -> dict[str, float]:
    trust = trust_in(sample, problem)
    verdicts = {proxy_metric(each): float(each == trust.verdict) for each in PROXY_VERDICTS}
    return {TRUST: trust.weight, **verdicts}
