"""The arms' features from before treatment, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from raydesign.core.types import Floats, Ints


@dataclass(frozen=True)
class Characteristic:
    """A column's values, or one of its labels. Arrays have an entry for each arm."""

    column: str
    kind: Literal["share", "mean", "median"]
    figures: Floats
    """A row for each arm: the count and the share, the mean and the SD, or the median and the two
    quartiles. They are NaN where nobody has a value."""
    differences: Floats
    """Standardised, of each treatment from control."""
    weighted: Floats | None
    """The same, with people weighted by one over the chance of their arm."""
    level: str | None = None
    unit: str = ""
    """A currency's sign, "%" for fractions that were written so, or "date" for days since 1970."""
    decimals: Ints | None = None
    """How many are worth showing, and known to be right. It is negative for tens or more."""


@dataclass(frozen=True)
class Baseline:
    labels: Sequence[str]
    sizes: Sequence[int]
    """Of the arms, as far as the table rests on them."""
    rows: Sequence[Characteristic]
    by_chance: float
    """The largest standard error of a standardised difference, if people are independent."""
    sampled: bool = False
    """Whether those are only some of the people."""
    left_out: int = 0
    """People in strata that lack an arm's outcome, whose features were not kept."""
    clustered: bool = False
    unknown_chances: bool = False
    closed_arms: bool = False
    """Then a treatment is compared with the controls enrolled while it was open."""
    two_valued: tuple[str, ...] = ()
    """Columns that could hold only two values, though not everybody was seen when that was set."""
