"""An effect with its interval."""

from dataclasses import dataclass

from raydesign.core.direction import Direction


@dataclass(frozen=True)
class Estimate:
    """An average treatment effect and its 95% interval, which is NaN where no valid one exists."""

    estimate: float
    low: float = float("nan")
    high: float = float("nan")
    uncovered_share: float = 0.0
    """The share of the population in cells where the sample lacks an arm, if that matters."""


def turned(estimate: Estimate, direction: Direction) -> Estimate:
    """Between the outcome's own sign and the one under which higher is better."""
    if not direction.lower_is_better:
        return estimate
    effect, low, high = (0 - end for end in (estimate.estimate, estimate.high, estimate.low))
    return Estimate(effect, low, high, estimate.uncovered_share)


@dataclass(frozen=True)
class Best:
    """The treatment with the largest estimated gain, net of its mean cost."""

    label: str
    estimate: float
    """Its effect, less what it may owe to having been picked for looking best."""
    rivals: tuple[str, ...]
    """The arms that it is not shown to beat, net of costs. Control may be one."""
