"""The flow of people through an experiment, as plain data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Intake:
    """Everybody who was considered. Those who were not left out were randomised."""

    title: str
    sources: Mapping[str, int]
    """By how they came, beginning with those who were there at first."""
    left_out: Mapping[str, int]
    """By the reason."""


@dataclass(frozen=True)
class ArmFlow:
    """Those allocated are withdrawn, otherwise without a place in the analysis, or analysed."""

    label: str
    allocated: int
    analysed: int
    withdrawn: Mapping[str, int] = field(default_factory=dict)
    """By the reason, which is empty where none was given."""
    not_analysed: Mapping[str, int] = field(default_factory=dict)
    """All the others, by the reason."""
    adherence: tuple[int, int] | None = None
    """Those known to have received the arm, and those known not to have."""
    clusters: tuple[int, int] | None = None
    """Those allocated, and those of which anybody was analysed."""


@dataclass(frozen=True)
class Flow:
    intake: Intake | None
    arms: Sequence[ArmFlow]
    clusters: tuple[int, int] | None = None
    """As an arm's. In a trial from a file, one may lie in several arms."""
    notes: tuple[str, ...] = ()
    randomised: str = "Randomised"
    """What to call those in the arms."""

    def together(self, label: str) -> ArmFlow:
        arms, withdrawn, others = self.arms, Counter[str](), Counter[str]()
        for arm in arms:
            withdrawn.update(arm.withdrawn)
            others.update(arm.not_analysed)
        known = [arm.adherence for arm in arms if arm.adherence]
        adherence = (sum(yes for yes, _ in known), sum(no for _, no in known)) if known else None
        counts = sum(arm.allocated for arm in arms), sum(arm.analysed for arm in arms)
        return ArmFlow(label, *counts, withdrawn, others, adherence, self.clusters)
