"""All that `plan` finds, as plain data."""

from dataclasses import dataclass, field
from typing import Any

Curve = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Size:
    """What one design needs or can do. Each `se` is a standard error of the simulation."""

    n: int | None = None
    """People in all arms together. None if no size that could be simulated is enough."""
    se: float = 0.0
    effect: float | None = None
    """The average effect or, if treatments differ, the smallest. None if none can be found."""
    effect_se: float = 0.0
    reached: float | None = None
    """The power, share or error. If `n` is None, it is that of the largest size tried."""
    reached_se: float = 0.0
    enough: bool = False
    """Whether there is an answer, and the population is large enough for it."""
    batches: tuple[int, ...] = ()
    trials: int = 0
    """Simulated studies. A closed form takes none."""


@dataclass(frozen=True)
class Assumed:
    """In the outcome's own sign."""

    scenario: str
    base_rate: float
    sd: float | None
    effects: tuple[float, ...] | None
    """Of each treatment, on average, unless that was the question."""
    explained: float = 0.0
    """The share of the outcome's variance that the features explain."""
    fifths: tuple[float, float] | None = None
    """The mean effect in the quintile that gains least, and in the one that gains most."""
    segment: str | None = None
    segment_share: float | None = None
    past_rows: int = 0
    effect_from_past: bool = False
    variation: str | None = None
    """Where the way that effects differ between people comes from: a scenario's name, "segment",
    "truth" or "past". It is "unknown" if a past trial could not tell, and None if not needed."""
    treated_sd: float | None = None
    """If it was given. `sd` is then control's."""


@dataclass(frozen=True)
class Sizes:
    rct: Size
    auto: Size
    goal: str
    leads_with: str
    solved_for: str
    """The key that was asked for: "n", "effect" or "reached"."""
    measure: str
    """What `target` and `reached` are: "power", "share" or "error"."""
    target: float | None
    level: float
    arms: tuple[str, ...]
    population: int
    assumed: Assumed
    scenarios: dict[str, dict[str, Size]] = field(default_factory=dict, hash=False)
    """By scenario and design. The first is the one assumed."""
    at_most: Size | None = None
    """If no size is enough: what the largest reaches, and the smallest effect that it can find."""
    design: str | None = None
    """The one advised, if any is enough."""
    init: dict[str, Any] | None = field(default=None, hash=False)
    """The keywords for `Study.create`, if there is a study to advise."""
    by_size: dict[str, Curve] = field(default_factory=dict, hash=False)
    """For each design, pairs of a size and what it reaches, scaled from the answer."""
    by_effect: dict[str, Curve] = field(default_factory=dict, hash=False)
    """Likewise, pairs of an effect and the size that it needs."""
    warnings: tuple[str, ...] = ()
