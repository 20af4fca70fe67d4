"""Synthetic trials with a known truth, in the columns `p0` and `p1`."""

from typing import Any

import numpy as np
import pyarrow as pa
from scipy.special import expit, ndtr, ndtri

from raydesign.core.seeds import stream
from raydesign.core.types import Floats

_PAPER_SD = 0.2
PAPER_CELLS = 20


def _trial(features: dict[str, Any], rates: Floats, rng: np.random.Generator) -> pa.Table:
    arm = rng.integers(2, size=len(rates))
    outcome = rng.random(len(rates)) < rates[np.arange(len(rates)), arm]
    columns = {"treatment": arm, "outcome": outcome.astype(np.int8)}
    return pa.table({**features, **columns, "p0": rates[:, 0], "p1": rates[:, 1]})


def marketing_trial(rows: int = 300_000) -> pa.Table:
    return marketing(rows, stream(0, "marketing"))


def marketing(rows: int, rng: np.random.Generator) -> pa.Table:
    """Few customers buy, and an offer moves only the most engaged twentieth of them."""
    engagement, wealth = rng.standard_normal((2, rows))

    def noisy(signal: Floats) -> Floats:
        return signal + 0.4 * rng.standard_normal(rows)

    age = np.clip(np.rint(44 + 11 * noisy(wealth)), 18, 90)
    features = {
        "visits": rng.poisson(np.exp(1 + 0.7 * engagement)),
        "days_since_visit": np.rint(np.exp(3.3 - 0.6 * noisy(engagement))),
        "past_spend": np.round(np.exp(4 + 0.5 * noisy(engagement) + 0.4 * wealth), 2),
        "age": pa.array(age, mask=rng.random(rows) < 0.08),
        "has_app": noisy(engagement) > 1,
        "tier": np.array(["basic", "plus", "premium"])[np.digitize(noisy(wealth), [0.3, 1.3])],
    }
    # The rates follow what is recorded, so that a perfect model could reach the truth.
    keen = 0.6 * np.log1p(features["visits"]) - 0.6 * np.log1p(features["days_since_visit"])
    keen = (keen - keen.mean()) / keen.std()
    control = expit(-4.2 + 0.7 * keen)
    uplift = 0.16 * expit(5 * (keen - 1.7))
    return _trial(features, np.column_stack([control, control + uplift]), rng)


def paper_rates(x: Floats, rising: bool) -> Floats:
    """u₁ if `rising`, else u₂. Under u₁ the treated rate would pass 1, so it is clipped."""
    uplift = 0.7 * expit((20 if rising else -20) * (x - 0.2))
    return np.column_stack([0.4 * x, np.minimum(0.4 * x + uplift, 1)])


def paper_cells(rising: bool) -> tuple[Floats, Floats]:
    """The population share and the rates at the middle of each twentieth of [0, 1]."""
    edges = np.linspace(0, 1, PAPER_CELLS + 1)
    shares = np.diff(ndtr(edges / _PAPER_SD))
    return shares / shares.sum(), paper_rates((edges[1:] + edges[:-1]) / 2, rising)


def paper_trial(rising: bool, rows: int = 1_000_000) -> pa.Table:
    return _paper(rising, rows, stream(0, "paper"))


def uplift_in_tail(rows: int, rng: np.random.Generator) -> pa.Table:
    return _paper(True, rows, rng)


def uplift_in_bulk(rows: int, rng: np.random.Generator) -> pa.Table:
    return _paper(False, rows, rng)


def _paper(rising: bool, rows: int, rng: np.random.Generator) -> pa.Table:
    x = np.round(_PAPER_SD * ndtri(rng.uniform(0.5, ndtr(1 / _PAPER_SD), rows)), 4)
    return _trial({"x": x}, paper_rates(x, rising), rng)
