"""What a stopping rule saved in its replays, against a fixed design with the same error rates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from scipy.special import ndtri, stdtrit

from raydesign.findings.comparison import SERIES, Comparison
from raydesign.inference.savings import ERROR, LEAST_TRIALS, Verdict

FIXED = "fixed"
"""The rival's name among the designs. For the goal "best" it is "rct"."""
SHUFFLED = ":shuffled"
"""It ends the name of a metric whose replays had the arms shuffled, and so no effect."""
_CLEARLY = 0.01


@dataclass(frozen=True)
class Rate:
    share: float
    se: float


@dataclass(frozen=True)
class RuleSaving:
    """Of one design at one budget."""

    series: dict[str, Any]
    size: int
    shuffled: bool
    trials: int
    people: float
    se: float
    fixed: float
    judged_by: str
    """"right" decisions or, where the truth is not known, results "shown"."""
    rate: Rate
    rival_rate: Rate
    low: float = math.nan
    high: float = math.nan
    verdict: Verdict = "cannot tell"
    errs_more: bool = False

    @property
    def saving(self) -> float:
        return self.fixed / self.people


def rule_savings(comparison: Comparison) -> list[RuleSaving]:
    """The intervals of one data set hold together."""
    found = []
    for dataset, rows in comparison.results.groupby("dataset", sort=False):
        noise = dict(comparison.datasets[str(dataset)].rule_noise)
        each = list(_measured(rows))
        found += [_judged(one, noise[one.size], len(each), comparison) for one in each]
    return found


def _rate(values: pd.Series) -> Rate:
    share = float(values.mean())
    return Rate(share, math.sqrt(share * (1 - share) / len(values)))


def _measured(rows: pd.DataFrame) -> Iterator[RuleSaving]:
    is_rival = rows.design == (FIXED if (rows.design == FIXED).any() else "rct")
    for (*key, size), own in rows[~is_rival].groupby([*SERIES, "size"], sort=False):
        ours, theirs = (
            each.pivot(index="trial", columns="metric", values="value")
            for each in (own, rows[is_rival & (rows["size"] == size)])
        )
        for end in ("", SHUFFLED):
            if f"people{end}" not in ours or f"people{end}" not in theirs:
                continue
            people, judged_by = ours[f"people{end}"].dropna(), "right"
            judged_by = judged_by if f"right{end}" in ours else "shown"
            yield RuleSaving(
                dict(zip(SERIES, key, strict=True)),
                int(size),
                bool(end),
                len(people),
                float(people.mean()),
                float(people.sem()),
                float(theirs[f"people{end}"].mean()),
                judged_by,
                _rate(ours[judged_by + end].dropna()),
                _rate(theirs[judged_by + end].dropna()),
            )


def _judged(found: RuleSaving, noise: float, claims: int, comparison: Comparison) -> RuleSaving:
    """As for any saving, the interval allows for the replays and for the trial's own sampling
    error. And fewer people are no saving if the decisions are clearly worse."""
    if found.trials < LEAST_TRIALS:
        return found
    se = math.hypot(found.se / found.people, 0.0 if found.shuffled else noise)
    margin = math.exp(-float(stdtrit(found.trials - 1, ERROR / 2 / claims)) * se)
    low, high = found.saving / margin, found.saving * margin
    rate, rival = found.rate, found.rival_rate
    promised = found.shuffled or found.series["goal"] == "best"
    least = min(rival.share, comparison.level if promised else 1.0)
    errs_more = least - rate.share > -ndtri(_CLEARLY) * math.hypot(rate.se, rival.se)
    verdict: Verdict = "saving" if low > 1 and not errs_more else "cannot tell"
    verdict = "loss" if high < 1 else verdict
    return replace(found, low=low, high=high, verdict=verdict, errs_more=bool(errs_more))
