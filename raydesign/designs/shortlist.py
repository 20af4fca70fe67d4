"""Choose people, and not only cells: draw a shortlist at random, and enrol its most telling.

A person's chance is that of being shortlisted times that of being kept. Both are known, so the
estimates stay unbiased, and the cost depends on the batch and not on the population.
"""

from dataclasses import replace

import numpy as np

from raydesign.core.problem import Problem
from raydesign.core.types import Floats, Ints
from raydesign.designs.base import Batch
from raydesign.designs.head_start import worth_following
from raydesign.designs.history import History
from raydesign.designs.lessons import PersonModel
from raydesign.designs.stakes import stakes_of
from raydesign.designs.systematic import FLOOR, draw_batch, spaced_points, within_capacity
from raydesign.goals.base import Goal
from raydesign.goals.objective import Belief

_LISTED_PER_PLACE = 8
_MOST_LISTED_VALUES = 20_000_000
_SHARPNESS, _SHARPNESS_OF_RANKING = 1, 3
"""The power of a person's lesson to which their chance is proportional. It widens intervals for the
whole population, which matters least where the answer is a ranking. Above 3, that gains nothing."""
_JUDGES = 200
"""So many of the shortlist stand for the population whose uplifts are to be learned."""


def choose_people(
    problem: Problem, goal: Goal, history: History, n: int, rng: np.random.Generator
) -> Batch:
    """For two arms, which stay equally likely."""
    assert history.shortlist is not None
    cells, remaining = problem.cells, history.statistics.remaining(problem.cells)
    logistic = problem.outcome_type == "binary"
    model = PersonModel.fit(history.sample(), cells.shares @ cells.means, logistic)
    # In a replay, a list longer than this would lean towards the larger arm.
    balanced = int(remaining.sum(axis=0).min()) * (1 if cells.by_arm is None else 2)
    longest = min(_LISTED_PER_PLACE * n, _MOST_LISTED_VALUES // cells.means.shape[1], balanced)
    past = worth_following(problem, history, False)
    length = n if model is None and past is None else max(n, longest)
    listed = draw_batch(np.outer(cells.shares, [0.5, 0.5]), remaining, cells, length, rng)
    positions, features = history.shortlist(listed.cells, listed.arms, int(rng.integers(2**62)))
    listed = replace(listed, positions=positions)
    if length == n:
        return listed
    if model is None:
        assert past is not None
        risk, wanted = past.prognosis.moments(features)
    else:
        people = model.on(features)
        judged = _at_stake(problem, goal, model, features[:_JUDGES], listed.cells[:_JUDGES])
        lessons = model.lessons(people, *judged)
        sharpness = _SHARPNESS_OF_RANKING if _ranks(goal) else _SHARPNESS
        risk, wanted = people.mean[:, 0], (lessons / (lessons.max() or 1)) ** sharpness
    chance = chances_of_being_kept(wanted, n)
    # In this order, the draw gives the arms equal numbers and like risks.
    order = np.lexsort((risk, listed.arms))
    kept = order[np.searchsorted(np.cumsum(chance[order]), spaced_points(n, rng))]
    return _kept(listed, rng.permutation(kept), chance, len(cells))


def _ranks(goal: Goal) -> bool:
    return goal.leads_with == "targeting"


def _at_stake(
    problem: Problem, goal: Goal, model: PersonModel, features: Floats, cells: Ints
) -> tuple[Floats, Floats]:
    """The gradients of these people's uplifts, and what the goal gains as each is better known. A
    ranking gains where people are close, and a policy where the uplift is near the cost."""
    judges, shares = model.on(features), np.full(len(features), 1 / len(features))
    gradients = judges.gradients
    if _ranks(goal):
        gradients = gradients - gradients.mean(axis=0)  # What all share moves no ranking.
    # Each is a cell to the goal, with the counts that would leave as much doubt as the model has.
    counts = judges.variance.sum(axis=1) / np.maximum(model.doubt(gradients), 1e-12)
    counts = np.column_stack([counts, counts])
    costs = None if problem.costs is None else problem.costs[cells] / model.scale
    known = (judges.variance, counts, 0 * counts, 0 * counts, problem.cost / model.scale, costs)
    stakes = stakes_of(goal, [Belief(shares, judges.mean, *known)]).mean(axis=1)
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
