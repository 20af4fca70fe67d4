"""Restricted randomisation: arms that stay balanced within strata, for people or whole clusters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raydesign.core.types import Floats, Ints
from raydesign.designs.base import Batch


def arm_shares(design: str, goal: str, arms: int, by_rule: Sequence[float] | None) -> Floats:
    """Where every person has the same chances. A stopping rule may have closed or favoured arms."""
    shares = np.array(by_rule or [1.0] * arms)
    if design == "square-root" and goal != "best":
        shares[0] = np.linalg.norm(shares[1:])
    return np.asarray(shares / shares.sum())


def balanced_arms(
    stratum: Ints, shares: Floats, deficits: Floats, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Each unit's arm, and the deficits afterwards. `deficits` has a row for each stratum, with how
    far each arm's count is below its due. They start at 0.

    For one unit this is the mass-weighted urn design (Zhao 2015): the further an arm lags, the
    likelier it is. Two equal arms never differ by more than 3. Several units of a stratum make up
    more of the deficit, and are shuffled. Corrections are linear and average 0, so each unit's
    chances are still `shares`."""
    is_open, sizes = shares > 0, np.bincount(stratum, minlength=len(deficits))[:, None]
    deficits = deficits * is_open
    deficits -= shares * deficits.sum(axis=1, keepdims=True)
    due = (sizes * shares + deficits * np.minimum(sizes / (is_open.sum() + 1), 1)).clip(0)
    due *= sizes / due.sum(axis=1, keepdims=True).clip(1e-300)
    # Systematic rounding, in an order of its own so that any arms may be rounded up together.
    order = np.argsort(rng.random(due.shape), axis=1)
    ends = np.cumsum(np.take_along_axis(due, order, axis=1), axis=1)
    ends = np.floor(ends + rng.uniform(1e-6, 1 - 1e-6, sizes.shape)).astype(np.int64)
    counts = np.empty_like(ends)
    np.put_along_axis(counts, order, np.diff(ends, axis=1, prepend=0), axis=1)
    arms = np.empty(len(stratum), np.int64)
    dealt = np.repeat(np.tile(np.arange(len(shares)), len(counts)), counts.ravel())
    arms[np.lexsort((rng.random(len(stratum)), stratum))] = dealt
    return arms, deficits + sizes * shares - counts


def with_arms(cells: Ints, drawn: Floats | float, arms: Ints, shares: Floats) -> Batch:
    """`drawn` is each person's chance of being in the batch at all."""
    propensity = np.where(arms, shares[arms], 1 - shares[0])
    return Batch(cells, arms, drawn * shares[arms], propensity)


def rerandomised(batch: Batch, arms: Ints, shares: Floats) -> Batch:
    """The people whom a design chose, in other arms."""
    assert batch.probability is not None
    assert batch.propensity is not None
    drawn = batch.probability / np.where(batch.arms, batch.propensity, 1 - batch.propensity)
    found = with_arms(batch.cells, drawn, arms, shares)
    if batch.distribution is None:
        return found
    return replace(found, distribution=np.outer(batch.distribution.sum(axis=1), shares))


def clusters_within(sizes: Ints, n: int, room: int) -> tuple[int, bool]:
    """How many of these clusters, which are in random order, make a batch of at most n people, and
    whether enrolment then ends because the next has no `room`. A batch has at least one that has.

    The first that does not fit must lead the next batch, or large clusters would be passed over."""
    totals = np.cumsum(sizes)
    count = int(np.searchsorted(totals, max(n, min(int(totals[0]), room)), side="right"))
    return count, count < len(sizes) and bool(totals[count] > room)
