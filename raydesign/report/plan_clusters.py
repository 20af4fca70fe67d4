"""What a plan says of clusters and strata."""

from collections.abc import Iterator

from raydesign.findings.sizes import Clusters, Size, Sizes
from raydesign.report.numbers import roughly
from raydesign.report.passages import Passage, in_words
from raydesign.report.plan_outcomes import SOURCES


def clusters_of(size: Size, found: Sizes) -> str:
    """How many unequal ones a budget of people buys is left to chance."""
    clusters = found.assumed.clusters
    exact = clusters and (not clusters.size_sd or size.n == found.population)
    return f"{'' if exact else 'about '}{size.clusters:,} clusters"


def in_clusters(found: Sizes, size: Size) -> Iterator[Passage]:
    if (clusters := found.assumed.clusters) is None or not size.n:
        return
    of_all = f", and the population has {clusters.available:,}" if clusters.available else ""
    text = f"{size.n:,} people are {clusters_of(size, found)} ({clusters.unit!r}){of_all}."
    text += f" The design effect is {roughly(clusters.design_effect)}"
    if (more := round(100 / (size.efficiency or 1)) - 100) > 0:
        few = "so few unequal ones" if clusters.size_sd else "so few"
        text += f", and the t test on {few} adds {more}%"
    yield Passage(f"{text}.")


def assumed_of_groups(found: Sizes) -> Iterator[str]:
    if clusters := found.assumed.clusters:
        mean, source = roughly(clusters.mean_size), SOURCES[clusters.sizes_from]
        if clusters.size_sd:
            yield f"Clusters average {mean} people (sd {roughly(clusters.size_sd)}){source}."
        else:
            yield f"Every cluster has {mean} {'person' if mean == '1' else 'people'}{source}."
        yield from _icc(clusters)
        for name, icc in clusters.guardrail_iccs.items():
            source = SOURCES[clusters.guardrail_iccs_from[name]]
            yield f"That of {name!r} is {roughly(icc, 2)}{source}."
        if clusters.left_by_features < 1:
            saved = 1 - clusters.left_by_features
            yield f"By the past, adjusting for features takes {saved:.0%} off the variance."
        elif found.init and not found.init.get("no_features"):
            yield "Features are given no credit."
    if strata := found.assumed.strata:
        yield f"Balancing within {in_words([repr(name) for name in strata])} is given no credit."


def _icc(clusters: Clusters) -> Iterator[str]:
    if clusters.icc_from == "given" or (seen := clusters.measured) is None:
        yield f"Their intracluster correlation (ICC) is {clusters.icc:g}."
        return
    estimate, low, high = (roughly(each, 2) for each in (seen.estimate, seen.low, seen.high))
    found = (
        f"In the past's {seen.clusters:,} clusters the intracluster correlation (ICC) is {estimate}"
        f" (95%: {low} to {high})"
    )
    if (planned := roughly(clusters.icc, 2)) != estimate:
        found += f", and {planned} is planned for, to keep the power on average"
    yield f"{found}."
