"""Say what a past trial itself found, so that its owner can see that it was read as meant."""

from raydesign.findings.comparison import DatasetFacts, PastEffect


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def describe_effect(past: PastEffect) -> str:
    what = f"the mean of {past.outcome}"
    if past.event is not None:
        what = f"the share with {past.outcome} = {past.event}"
    control, treated = (
        f"{_number(mean)} under “{label}” ({rows:,} rows)"
        for mean, label, rows in zip(past.means, past.arm_labels, past.rows, strict=True)
    )
    bounds = "too few units for an interval"
    if past.interval is not None:
        bounds = "95% interval {} to {}".format(*map(_number, past.interval))
    if past.allows_for:
        bounds += f", allowing for {', '.join(past.allows_for)}"
    return (
        f"In the past trial, {what} is {control} and {treated}: an effect of"
        f" {'+' * (past.estimate > 0)}{_number(past.estimate)} ({bounds})."
        f" {'Lower' if past.lower_is_better else 'Higher'} counts as better."
    )


def describe_trial(facts: DatasetFacts) -> str:
    """A folder of format 1 holds the means alone."""
    if facts.effect is not None:
        return describe_effect(facts.effect)
    (control, treated), (low, high) = facts.arm_labels, map(_number, facts.base_rates)
    return f"The mean of {facts.outcome} is {low} under “{control}” and {high} under “{treated}”."
