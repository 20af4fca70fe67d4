"""Choose people, and not only cells: draw a shortlist at random, and enrol its most telling.

A person's chance is that of being shortlisted times that of being kept. Both are known, so the
estimates stay unbiased, and the cost depends on the batch and not on the population.
"""

from dataclasses import replace

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.types import Floats, Ints
from raydesign.designs.base import Batch
from raydesign.designs.history import History
from raydesign.designs.lessons import PersonModel
from raydesign.designs.stakes import stakes_of
from raydesign.designs.systematic import FLOOR, draw_batch, spaced_points, within_capacity
from raydesign.goals.base import Goal
from raydesign.goals.objective import Belief

_LISTED_PER_PLACE = 8
_MOST_LISTED_VALUES = 20_000_000
_SHARPNESS = 3
"""The power of a person's lesson to which their chance is proportional. More gains no ranking, and
widens the intervals for the whole population."""
_JUDGES = 200
"""So many of the shortlist stand for the population whose uplifts are to be learned."""


def choose_people(
    problem: Problem, goal: Goal, history: History, n: int, rng: np.random.Generator
) -> Batch:
    """For a ranking with two arms, which stay equally likely."""
    assert history.shortlist is not None
    cells, remaining = problem.cells, history.statistics.remaining(problem.cells)
    logistic = problem.outcome_type == "binary"
    model = PersonModel.fit(history.sample(), cells.shares @ cells.means, logistic)
    # In a replay, a list longer than this would lean towards the larger arm.
    balanced = int(remaining.sum(axis=0).min()) * (1 if cells.by_arm is None else 2)
    longest = min(_LISTED_PER_PLACE * n, _MOST_LISTED_VALUES // cells.means.shape[1], balanced)
    length = n if model is None else max(n, longest)
    listed = draw_batch(np.outer(cells.shares, [0.5, 0.5]), remaining, cells, length, rng)
    positions, features = history.shortlist(listed.cells, listed.arms, int(rng.integers(2**62)))
    listed = replace(listed, positions=positions)
    if model is None or length == n:
        return listed
    people = model.on(features)
    lessons = model.lessons(people, *_at_stake(goal, model, features[:_JUDGES]))
    chance = chances_of_being_kept((lessons / (lessons.max() or 1)) ** _SHARPNESS, n)
    # In this order, the draw gives the arms equal numbers and like risks.
    order = np.lexsort((people.mean[:, 0], listed.arms))
    kept = order[np.searchsorted(np.cumsum(chance[order]), spaced_points(n, rng))]
    return _kept(listed, rng.permutation(kept), chance, len(cells))


def _at_stake(goal: Goal, model: PersonModel, features: Floats) -> tuple[Floats, Floats]:
    """The gradients of these people's uplifts, and what the ranking gains as each is better known,
    which is most where people are close."""
    judges, shares = model.on(features), np.full(len(features), 1 / len(features))
    gradients = judges.gradients - judges.gradients.mean(axis=0)  # What all share moves no ranking.
    # Each is a cell to the goal, with the counts that would leave as much doubt as the model has.
    counts = judges.variance.sum(axis=1) / np.maximum(model.doubt(gradients), 1e-12)
    counts = np.column_stack([counts, counts])
    belief = Belief(shares, judges.mean, judges.variance, counts, 0 * counts, 0 * counts, 0.0)
    stakes = stakes_of(goal, [belief]).mean(axis=1)
    return gradients, stakes / stakes.max() if stakes.any() else shares


def chances_of_being_kept(wanted: Floats, n: int) -> Floats:
    """They sum to n, and lie between the floor and 1."""
    least, one_each = FLOOR * n / len(wanted), np.ones(len(wanted), dtype=np.int64)
    above = within_capacity(wanted + 1e-12, one_each, (1 - FLOOR) * n / (1 - least))
    return least + (1 - least) * above


def _kept(listed: Batch, kept: Ints, chance: Floats, cell_count: int) -> Batch:
    assert listed.probability is not None
    assert listed.propensity is not None
    assert listed.positions is not None
    expected = np.bincount(2 * listed.cells + listed.arms, chance, 2 * cell_count).reshape(-1, 2)
    return Batch(
        listed.cells[kept],
        listed.arms[kept],
        listed.probability[kept] * chance[kept],
        listed.propensity[kept],
        listed.positions[kept],
        expected / len(kept),
    )
