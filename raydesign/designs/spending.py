"""Draw a batch for an amount of money, and never for more.

A batch is a share of the allocation of all that is left, so free controls last as long as the money
does. It is drawn a little too large, in a random order, and cut where the money ends.
"""

import math
from dataclasses import replace

import numpy as np

from raydesign.core.budget import ROUNDING, Budget
from raydesign.core.problem import Problem
from raydesign.core.types import Floats, Ints
from raydesign.designs.allocation import Allocation
from raydesign.designs.base import Batch, Design
from raydesign.designs.history import History
from raydesign.designs.systematic import batch_of

_WITHIN_BANDS = 0.8
"""About three deviations of a person's cost from the band's mean, over that mean."""


class CostAware(Design):
    """A design that can share out money."""

    def allocation(self, history: History, rng: np.random.Generator) -> Allocation:
        raise NotImplementedError


def batch_for(
    design: Design,
    history: History,
    rng: np.random.Generator,
    left: float,
    spend: float,
    n: int | None = None,
) -> Batch:
    """For `spend` of the money that is `left`, or of n people at most. It has yet to be cut."""
    problem = design.problem
    assert isinstance(design, CostAware)
    assert problem.money is not None
    remaining, costs = (
        history.statistics.remaining(problem.cells),
        np.asarray(problem.money.in_cells),
    )
    allocation = design.allocation(history, rng)
    whole = allocation(left)
    if n is not None and n < whole.sum():
        return _drawn(whole * (n / whole.sum()), remaining, problem, rng)
    cost = float(np.sum(whole * costs))
    share = min(spend / (cost or left), 1)
    spare = _spare(whole * share, problem.money) if cost else 0.0
    if not cost or spend + spare < cost:
        whole = whole * ((spend + spare) / (cost or left))
    elif whole.sum() * ROUNDING < problem.cells.total - history.statistics.assigned.sum():
        whole = allocation(spend + spare)
    return _drawn(whole, remaining, problem, rng)


def _spare(counts: Floats, money: Budget) -> float:
    """Enough for the draw to reach the cut, in spite of rounding and of people's own costs."""
    costs = np.asarray(money.in_cells)
    varying = [isinstance(each, str) for each in money.costs.each]
    rounding = np.max(costs * (counts > 0)) * (1 + math.sqrt(counts.shape[1]))
    return float(rounding + _WITHIN_BANDS * np.sqrt(np.sum(counts * costs**2 * varying)))


def _drawn(expected: Floats, remaining: Ints, problem: Problem, rng: np.random.Generator) -> Batch:
    """As `draw_batch`, but each arm's total is steady too, and so the batch's cost."""
    assert problem.money is not None
    costs, totals = np.asarray(problem.money.in_cells), expected.sum(axis=1)
    chances = expected / np.maximum(totals, 1e-300)[:, None]
    order = np.lexsort((rng.random(len(totals)), np.sum(chances * costs, axis=1)))
    counts = np.zeros(expected.shape, np.int64)
    if problem.cells.by_arm is None:
        people = _rounded(np.minimum(totals, remaining[:, 0]), order, rng)
        dearest_first = np.argsort(-costs.max(axis=0), kind="stable")
        for place, arm in enumerate(dearest_first):
            of_the_rest = np.maximum(chances[:, dearest_first[place:]].sum(axis=1), 1e-300)
            counts[:, arm] = _rounded(people * (chances[:, arm] / of_the_rest), order, rng)
            people -= counts[:, arm]
    else:
        for arm, each in enumerate(np.minimum(expected, remaining).T):
            counts[:, arm] = _rounded(each, order, rng)
    slots = rng.permutation(np.repeat(np.arange(counts.size), counts.ravel()))
    cells, arms = np.divmod(slots, problem.arms)
    return batch_of(cells, arms, expected, expected.sum(), remaining, problem.cells)


def _rounded(expected: Floats, order: Ints, rng: np.random.Generator) -> Ints:
    """Each up or down at random, by systematic sampling, so that their sum is rounded too."""
    whole = np.floor(expected * ROUNDING)
    ends = np.cumsum((expected - whole).clip(0)[order]) + rng.uniform(1e-5, 1 - 1e-5)
    whole[order] += np.diff(np.floor(ends), prepend=0)
    return np.asarray(whole, np.int64)


def cut(
    batch: Batch, costs: Floats, most: float, dearest: float, rng: np.random.Generator
) -> Batch:
    """To the first people, whose `costs` come to at most so much. Stopping before the one who would
    pass it favours the cheap, by the share of the draw that is dropped. Stopping once the dearest
    could pass it favours the dear, by the share that is kept. So the two are mixed to cancel."""
    assert batch.probability is not None
    assert batch.propensity is not None
    totals, most = np.cumsum(costs), most * ROUNDING
    kept = int(np.searchsorted(totals, most, side="right"))
    if rng.random() * costs.sum() > most:
        kept = int(np.searchsorted(totals, most - dearest, side="right")) + 1
    return replace(
        batch,
        cells=batch.cells[:kept],
        arms=batch.arms[:kept],
        probability=batch.probability[:kept] * (kept / max(len(costs), 1)),
        propensity=batch.propensity[:kept],
    )
