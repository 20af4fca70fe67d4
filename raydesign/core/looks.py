"""What each interim analysis found, and what follows from the looks so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Statistic:
    """One test at one look, with its boundaries."""

    arm: int | None
    """None for the test of a ranking or a policy."""
    value: float
    """A z, which is positive for a change for the better. For the goal "best", the chance that
    this arm is the one that leads by the margin."""
    benefit: float | None = None
    harm: float | None = None
    futility: float | None = None
    crossed: str | None = None
    """"benefit", "harm", "futility" or "guardrail". For the goal "best": "best" or "dropped"."""
    estimate: float | None = None
    """The arm's effect, in the outcome's own sign and not adjusted."""
    se: float | None = None


@dataclass(frozen=True)
class Look:
    test: str
    batches: int
    """Those whose outcomes were in."""
    people: int
    """Theirs who had an outcome or had withdrawn. Errors are spent by their share of the budget."""
    outcomes: int
    enrolled: int
    final: bool
    """It spends all the error that is left."""
    statistics: tuple[Statistic, ...] = ()
    reason: str | None = None
    """To stop, if there is one."""
    arm: int | None = None
    """The one to roll out."""
    shares: tuple[float, ...] | None = None
    """Of the next batch for each arm, where the rule restricts them."""
    at: str | None = None
    candidates: tuple[int, ...] | None = None
    """With guardrails, the arms that could be rolled out, the best first."""
    spent: float | None = None
    """The share of a budget in money that its `people` took."""

    @staticmethod
    def from_stored(fields: dict[str, Any]) -> "Look":
        statistics = tuple(Statistic(**each) for each in fields["statistics"])
        shares = fields["shares"] and tuple(fields["shares"])
        listed = fields.get("candidates")
        candidates = None if listed is None else tuple(listed)
        return replace(Look(**fields), statistics=statistics, shares=shares, candidates=candidates)

    def fraction(self, budget: float) -> float:
        return self.people / budget if self.spent is None else self.spent

    @property
    def continuing(self) -> tuple[Statistic, ...]:
        """The tests that a further look would make. Futility does not bind, so they include any
        that stopped the study for it."""
        return tuple(
            each
            for each in self.statistics
            if each.crossed == (self.reason and "futility") and not self.final
        )


@dataclass(frozen=True)
class Decision:
    stop: bool = False
    reason: str | None = None
    """"benefit", "harm", "futility", "best", "guardrail" or "budget"."""
    arm: str | None = None
    """The label to roll out, if the rule names one."""
    why: str = ""


def looks_again(looks: Sequence[Look], enrolled: int) -> bool:
    """After a stop it takes more people, enrolled in spite of futility."""
    if not looks or not looks[-1].reason:
        return True
    if looks[-1].reason == "benefit" and looks[-1].candidates is not None:
        return False  # Whoever is enrolled now is there for the guardrails.
    return bool(looks[-1].continuing) and enrolled > looks[-1].enrolled


def path_of(looks: Sequence[Look], arm: int | None) -> list[tuple[Look, Statistic]]:
    return [(look, each) for look in looks for each in look.statistics if each.arm == arm]


def last_statistics(looks: Sequence[Look]) -> dict[int | None, Statistic]:
    """Where each arm's path ends."""
    return {each.arm: each for look in looks for each in look.statistics}
