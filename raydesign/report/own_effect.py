"""Say what a past trial itself found, so that its owner can see that it was read as meant."""

from functools import partial

from raydesign.findings.comparison import DatasetFacts, TrialEffect
from raydesign.report.numbers import number

_number = partial(number, digits=4)


def describe_effect(past: TrialEffect) -> str:
    what = f"the mean of {past.outcome}"
    if past.event is not None:
        what = f"the share with {past.outcome} = {past.event}"
    control, *treated = (
        f"{_number(mean)} under “{label}” ({rows:,} rows)"
        for mean, label, rows in zip(past.means, past.arm_labels, past.rows, strict=True)
    )
    allowing = f", allowing for {', '.join(past.allows_for)}" if past.allows_for else ""
    better = f"{'Lower' if past.lower_is_better else 'Higher'} counts as better."
    if not past.further:
        effect = _effect(past.estimate, past.interval, "95% interval ", allowing)
        return f"In the past trial, {what} is {control} and {treated[0]}: {effect}. {better}"
    effects = [_effect(*each) for each in ((past.estimate, past.interval), *past.further)]
    lines = [f"  {arm}: {effect}." for arm, effect in zip(treated, effects, strict=True)]
    closing = f"The 95% intervals hold all together{allowing}. {better}"
    return "\n".join([f"In the past trial, {what} is {control}, and", *lines, closing])


def _effect(
    estimate: float, interval: tuple[float, float] | None, before: str = "", after: str = ""
) -> str:
    bounds = "too few units for an interval"
    if interval is not None:
        bounds = before + " to ".join(map(_number, interval))
    return f"an effect of {_number(estimate, '+')} ({bounds}{after})"


def describe_trial(facts: DatasetFacts) -> str:
    """A folder of format 1 holds the means alone."""
    if facts.effect is not None:
        return describe_effect(facts.effect)
    (control, treated), (low, high) = facts.arm_labels, map(_number, facts.base_rates)
    return f"The mean of {facts.outcome} is {low} under “{control}” and {high} under “{treated}”."


def effect_in_brief(facts: DatasetFacts) -> str:
    if (past := facts.effect) is None:
        return describe_trial(facts)
    outcome = past.outcome if past.event is None else f"{past.outcome} = {past.event}"
    better = f"{'Lower' if past.lower_is_better else 'Higher'} is better."
    if past.further:
        effects = [past.estimate, *(estimate for estimate, _ in past.further)]
        ends = f"from {min(effects):+.3g} to {max(effects):+.3g}"
        return f"Past effects on {outcome}: {ends}. {better}"
    bounds = f" ({past.interval[0]:.3g} to {past.interval[1]:.3g})" if past.interval else ""
    return f"Past effect on {outcome}: {past.estimate:+.3g}{bounds}. {better}"
