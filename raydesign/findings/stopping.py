"""What a stopping rule saved in its replays, against a fixed design with the same error rates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from scipy.special import ndtri, stdtrit

from raydesign.findings.comparison import SERIES, Comparison
from raydesign.findings.outcome_metrics import WITHOUT_PROXY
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
    paired_error: float | None = None
    """Of the log of the saving, where the rival is the same design without the proxy. `fixed` is
    then the mean number of people that it used."""
    low: float = math.nan
    high: float = math.nan
    verdict: Verdict = "cannot tell"
    errs_more: bool = False

    @property
    def saving(self) -> float:
        return self.fixed / self.people

    @property
    def of_proxy(self) -> bool:
        return self.paired_error is not None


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
    is_denied = rows.learner.str.endswith(WITHOUT_PROXY)
    for (*key, size), own in rows[~is_rival & ~is_denied].groupby([*SERIES, "size"], sort=False):
        series, same = dict(zip(SERIES, key, strict=True)), rows["size"] == size
        same_design = same & (rows.design == series["design"])
        ours, fixed, denied = (
            each.pivot(index="trial", columns="metric", values="value")
            for each in (own, rows[is_rival & same], rows[is_denied & same_design])
        )
        for theirs, end in ((fixed, ""), (fixed, SHUFFLED), (denied, "")):
            if f"people{end}" not in ours or f"people{end}" not in theirs:
                continue
            people, others = (each[f"people{end}"].dropna() for each in (ours, theirs))
            judged_by = "right" if f"right{end}" in ours else "shown"
            gaps = people / people.mean() - others / others.mean()
            yield RuleSaving(
                series,
                int(size),
                bool(end),
                len(people),
                float(people.mean()),
                float(people.sem()),
                float(others.mean()),
                judged_by,
                _rate(ours[judged_by + end].dropna()),
                _rate(theirs[judged_by + end].dropna()),
                float(gaps.sem()) if theirs is denied else None,
            )


def _judged(found: RuleSaving, noise: float, claims: int, comparison: Comparison) -> RuleSaving:
    """As for any saving, the interval allows for the replays and for the trial's own sampling
    error. And fewer people are no saving if the decisions are clearly worse."""
    if found.trials < LEAST_TRIALS:
        return found
    of_replays = found.se / found.people if found.paired_error is None else found.paired_error
    se = math.hypot(of_replays, 0.0 if found.shuffled else noise)
    margin = math.exp(-float(stdtrit(found.trials - 1, ERROR / 2 / claims)) * se)
    low, high = found.saving / margin, found.saving * margin
    rate, rival = found.rate, found.rival_rate
    promised = found.shuffled or found.series["goal"] == "best"
    least = min(rival.share, comparison.level if promised else 1.0)
    errs_more = least - rate.share > -ndtri(_CLEARLY) * math.hypot(rate.se, rival.se)
    verdict: Verdict = "saving" if low > 1 and not errs_more else "cannot tell"
    verdict = "loss" if high < 1 else verdict
    return replace(found, low=low, high=high, verdict=verdict, errs_more=bool(errs_more))
