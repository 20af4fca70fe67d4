"""What each way to a cheaper study would save on one data set, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from raydesign.tables.options import ReadOptions

SAVING, NOTHING, CANNOT_TELL, NOT_APPLICABLE = "saving", "nothing", "cannot tell", "does not apply"
NOT_FOR_CLUSTERS = "not available with clusters"


@dataclass(frozen=True)
class Lever:
    """A saving is how many times as much a fixed, balanced trial with a difference in means takes.
    Its 95% interval allows for the size of the past."""

    verdict: str
    """"saving", "nothing", "cannot tell" or "does not apply"."""
    note: str = ""
    saving: float | None = None
    low: float | None = None
    high: float | None = None
    unit: str = "people"
    """Or "money", or "people to choose", which is for picking an arm without any test."""

    @property
    def saves(self) -> bool:
        return self.verdict == SAVING


@dataclass(frozen=True)
class Levers:
    goal: str
    """The question: "ate" with two arms, and "best" with more."""
    effect: float
    """In the outcome's own sign. For "best" it is the margin."""
    effect_from: str
    """"given", "past" (its own), "plan" (what a plan took from that) or "stand-in"."""
    binary: bool
    level: float
    power: float
    fixed: int | None
    """The people in the fixed, balanced trial. None if the data cannot size one."""
    rows: dict[str, Lever] = field(hash=False)
    """"adjusting", "whom", "stopping", "dropping", "proxy", "costs", "together" and, with costs,
    "together in money"."""
    limit: Lever | None = None
    """What Neyman's allocation saves beyond adjusting. No choice of people can pass it."""
    notes: tuple[str, ...] = ()
    command: str | None = None
    """That uses the levers: "plan", "compare" or "init"."""
    keywords: dict[str, Any] = field(default_factory=dict, hash=False)
    """Its keywords. A table that was given in memory is None."""

    @property
    def saves(self) -> bool:
        return any(row.saves for row in self.rows.values())

    @staticmethod
    def from_stored(stored: Mapping[str, Any]) -> "Levers":
        rows = {name: Lever(**each) for name, each in stored["rows"].items()}
        limit, keywords = stored["limit"] and Lever(**stored["limit"]), dict(stored["keywords"])
        if "read" in keywords:
            keywords["read"] = ReadOptions(**keywords["read"])
        own = {"rows": rows, "limit": limit, "notes": tuple(stored["notes"]), "keywords": keywords}
        return Levers(**{**stored, **own})
