"""What a reader must know before trusting a study's figures."""

from collections.abc import Iterator, Sequence

from raydesign.columns.terms import Term
from raydesign.inference.aipw import AIPW
from raydesign.inference.drift import drift_p
from raydesign.inference.estimate import Estimate
from raydesign.study.log import Plan
from raydesign.study.status import Status

_FEW_DEGREES_OF_FREEDOM = 10
_LEAST_TO_JUDGE = 200
_NOTABLE_SHARE = 0.01
_DRIFT_LEVEL = 0.01
ON_PAST = "Past outcomes only steadied the estimates. All evidence of an effect is this study's."


def on_missing(status: Status, evidence: AIPW | None, terms: Sequence[Term]) -> str:
    if not status.pending + status.withdrawn:
        return "No outcome is missing."
    counts = {"still pending": status.pending, "withdrawn": status.withdrawn}
    counted = "Outcomes " + "; ".join(f"{why}: {n:,}" for why, n in counts.items() if n)
    if evidence is None:
        return f"{counted}. They are left out, never filled in."
    columns = evidence.attrition.columns
    named = [
        repr(term.feature.name)
        for term in terms
        if any(term.span.start <= column < term.span.stop for column in columns)
    ]
    if named:
        return (
            f"{counted}, and loss was found to depend on {' and '.join(named)}. That is weighted"
            " for. If it also depends on the outcome itself, the estimates are biased."
        )
    return (
        f"{counted}. Others in their arm stand in for them, as loss was not found to"
        " depend on any feature. If it depends on the outcome itself, the estimates are biased."
    )


def assumption(plan: Plan, interval: str) -> str:
    if plan.outcome_type == "binary" or interval == "none":
        return ""
    if plan.outcome_range and interval == "anytime":
        low, high = plan.outcome_range
        return f"The intervals allow for any outcome from {low:,g} to {high:,g}, seen yet or not."
    remedy = (
        " `outcome_range`, at `init`, gives one that allows for them."
        if interval == "anytime"
        else ""
    )
    return f"Each interval assumes that no rare, much larger amounts are still unseen.{remedy}"


def warnings(evidence: AIPW | None, effects: Sequence[Estimate], plan: Plan) -> Iterator[str]:
    if evidence is None:
        yield (
            "The design 'thompson' picks people by the outcomes seen, without known probabilities."
            " Its estimate is biased, and no valid interval exists."
        )
        share = max(effect.uncovered_share for effect in effects)
        yield (
            f"{share:.1%} of the population is in cells that lack an arm, which take the mean of"
            " the others."
        )
        return
    if (unheard := evidence.unrepresented) >= _NOTABLE_SHARE:
        yield (
            f"About {unheard:.0%} of people are of a kind that almost never has an outcome."
            " No weight can restore them, so the figures may not hold for them, or for everybody."
        )
    if drift_p(evidence.dr_scores()) < _DRIFT_LEVEL:
        yield (
            "The effect differs between earlier and later batches, beyond chance. The figures are"
            " averages over the time of the study, and may not hold from now on."
        )
    looks = evidence.latest().each
    few = any(look.variance and look.freedom < _FEW_DEGREES_OF_FREEDOM for look in looks)
    if few and looks[0].units >= _LEAST_TO_JUDGE and plan.outcome_type != "binary":
        yield "A handful of large outcomes decide the result. Check that they are not mistakes."
