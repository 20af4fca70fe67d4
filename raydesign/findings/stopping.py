"""What a stopping rule saved in its replays, against a fixed design with the same error rates."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from scipy.special import ndtri, stdtrit

from raydesign.findings.comparison import RIVALS, SERIES, SPENT, Comparison
from raydesign.findings.outcome_metrics import WITHOUT_PROXY
from raydesign.inference.savings import ERROR, LEAST_TRIALS, Verdict

FIXED, FIXED_SQUARE_ROOT = "fixed", "fixed square-root"
"""The rivals' names among the designs. For the goal "best" they are "rct" and "square-root"."""
SHUFFLED = ":shuffled"
"""It ends the name of a metric whose replays had the arms shuffled, and so no effect."""
_CLEARLY = 0.01


@dataclass(frozen=True)
class Rate:
    share: float
    se: float


@dataclass(frozen=True)
class RuleSaving:
    """Of one design at one budget. If that is in money, so are `used`, `se` and `fixed`."""

    series: dict[str, Any]
    size: int
    shuffled: bool
    trials: int
    used: float
    se: float
    fixed: float
    judged_by: str
    """"right" decisions or, where the truth is not known, results "shown"."""
    rate: Rate
    rival_rate: Rate
    paired_error: float | None = None
    """Of the log of the saving, where the rival is the same design without the proxy. `fixed` is
    then the mean of what it used."""
    low: float = math.nan
    high: float = math.nan
    verdict: Verdict = "cannot tell"
    errs_more: bool = False
    people: tuple[float, float] | None = None
    """With a budget in money, how many it and its rival enrolled."""
    rival: str = "rct"
    """The design that the rival has."""
    against: Mapping[str, "RuleSaving"] = field(default_factory=dict)
    """With a budget in money, the saving over each fixed design. This one is over the cheaper."""

    @property
    def in_money(self) -> bool:
        return self.people is not None

    @property
    def saving(self) -> float:
        return self.fixed / self.used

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
    names = RIVALS if (rows.goal == "best").any() else (FIXED, FIXED_SQUARE_ROOT)
    is_rival, is_denied = rows.design.isin(names), rows.learner.str.endswith(WITHOUT_PROXY)
    for (*key, size), own in rows[~is_rival & ~is_denied].groupby([*SERIES, "size"], sort=False):
        series, same = dict(zip(SERIES, key, strict=True)), rows["size"] == size
        for end in ("", SHUFFLED):
            against = {
                design: replace(found, rival=design)
                for design, name in zip(RIVALS, names, strict=True)
                if (found := _saving(series, own, rows[same & (rows.design == name)], end))
            }
            if against:
                stronger = min(against.values(), key=lambda each: each.fixed)
                yield replace(stronger, against=against) if stronger.in_money else stronger
        denied = rows[is_denied & same & (rows.design == series["design"])]
        if found := _saving(series, own, denied, "", paired=True):
            yield replace(found, rival=series["design"])


def _saving(
    series: dict[str, Any], own: pd.DataFrame, rival: pd.DataFrame, end: str, paired: bool = False
) -> RuleSaving | None:
    sides = [each.pivot(index="trial", columns="metric", values="value") for each in (own, rival)]
    (ours, theirs), people = sides, f"people{end}"
    if people not in ours or people not in theirs:
        return None
    in_money = SPENT + end in ours
    used, others = (each[SPENT + end if in_money else people].dropna() for each in sides)
    judged_by = "right" if f"right{end}" in ours else "shown"
    gaps = used / used.mean() - others / others.mean()
    return RuleSaving(
        series,
        int(own["size"].iloc[0]),
        bool(end),
        len(used),
        float(used.mean()),
        float(used.sem()),
        float(others.mean()),
        judged_by,
        _rate(ours[judged_by + end].dropna()),
        _rate(theirs[judged_by + end].dropna()),
        float(gaps.sem()) if paired else None,
        people=(float(ours[people].mean()), float(theirs[people].mean())) if in_money else None,
    )


def _judged(found: RuleSaving, noise: float, claims: int, comparison: Comparison) -> RuleSaving:
    """As for any saving, the interval allows for the replays and for the trial's own sampling
    error. And fewer people are no saving if the decisions are clearly worse."""
    if found.trials < LEAST_TRIALS:
        return found
    # The rivals' sizes are fixed, so these are one claim.
    against = {k: _judged(each, noise, claims, comparison) for k, each in found.against.items()}
    found = replace(found, against=against)
    of_replays = found.se / found.used if found.paired_error is None else found.paired_error
    se = math.hypot(of_replays, 0.0 if found.shuffled else noise)
    margin = math.exp(-float(stdtrit(found.trials - 1, ERROR / 2 / claims)) * se)
    low, high = found.saving / margin, found.saving * margin
    rate, rival = found.rate, found.rival_rate
    promised = found.shuffled or found.series["goal"] == "best"
    least = min(rival.share, comparison.level if promised else 1.0)
    errs_more = least - rate.share > -ndtri(_CLEARLY) * math.hypot(rate.se, rival.se)
    verdict: Verdict = "saving" if low > 1 and not errs_more else "cannot tell"
    verdict = "loss" if high < 1 else verdict
    # With the arms shuffled, the effect is known to be 0.
    if comparison.datasets[found.series["dataset"]].has_few_clusters and not found.shuffled:
        verdict = "cannot tell"
    return replace(found, low=low, high=high, verdict=verdict, errs_more=bool(errs_more))
