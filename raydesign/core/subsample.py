"""Thin a study's abundant arms, so that what is left is a randomised experiment of its own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, starmap

import numpy as np

from raydesign.core.row_blocks import by_rows
from raydesign.core.sample import Sample
from raydesign.core.seeds import derive, uniform_of
from raydesign.core.types import Floats, Ints

_MOST_IN_ARM, _TIMES_SCARCEST = 200_000, 5
_LEAST_IN_BATCH = 20
_TINY = 1e-9


def most_kept(scarcest: float) -> float:
    """Of an arm, given the size of the smallest."""
    return max(_MOST_IN_ARM, _TIMES_SCARCEST * scarcest)


@dataclass(frozen=True)
class Everybody:
    """All who were enrolled, where models see only a subsample."""

    sample: Sample
    """Without features."""
    kept: Ints
    """The subsample's places."""
    features_at: Callable[[Ints], Floats]
    """Reads those of some places."""
    width: int

    def predicted(self, predict: Callable[[Floats, Ints], Floats], count: int) -> Floats:
        """From the features and arms of the first so many, a block at a time."""

        def of(block: slice) -> Floats:
            places = np.arange(*block.indices(count))
            return predict(self.features_at(places), self.sample.arm[places])

        return by_rows(of, count, self.width + int(self.sample.arm.max()) + 1)


def thinned(sample: Sample, arms: int, seed: int) -> tuple[Sample, Ints] | None:
    """The subsample and its places, or None if no arm is abundant. No outcome decides who is kept.

    The chance is in proportion to the odds against the arm, so that each cell of each batch keeps
    about as many controls for each person treated."""
    counts = np.bincount(sample.arm, minlength=arms)
    if counts.max() <= (most := most_kept(counts.min())):
        return None
    odds = np.bincount(sample.arm, _odds_against(sample.chance_of_arm), arms)
    scales = np.where(counts > most, most / np.maximum(odds, _TINY), np.inf)
    parts = [_of_batch(sample[each], each.start, scales, seed) for each in _batches(sample)]
    places, kept, own, stands_for = map(np.concatenate, zip(*parts, strict=True))
    found = sample[places]
    return replace(
        found,
        probability=found.probability * kept,
        propensity=np.where(found.arm, own, 1 - own),
        stands_for=stands_for,
        spent=None if found.spent is None else found.spent / kept,
    ), places


def _odds_against(chance: Floats) -> Floats:
    return np.maximum(1 - chance, _TINY) / np.maximum(chance, _TINY)


def _batches(sample: Sample) -> Iterator[slice]:
    starts = np.flatnonzero(np.diff(sample.batch)) + 1
    return starmap(slice, pairwise([0, *starts.tolist(), len(sample)]))


def _of_batch(
    batch: Sample, start: int, scales: Floats, seed: int
) -> tuple[Ints, Floats, Floats, Floats]:
    """Of those kept: the place, the chance of that, the arm's chance given that, `stands_for`."""
    chances = np.zeros((batch.cell.max() + 1, len(scales)))
    chances[batch.cell, batch.arm] = batch.chance_of_arm
    # Arms that got nobody of a cell share what is left. Only the sum of the scarce ones matters.
    absent = chances == 0
    chances += absent * ((1 - chances.sum(axis=1)).clip(0) / absent.sum(axis=1).clip(1))[:, None]
    least = _LEAST_IN_BATCH / np.bincount(batch.arm, minlength=len(scales)).clip(1)
    keeping = np.maximum(scales * _odds_against(chances), least).clip(max=1)
    draws = uniform_of(derive(seed, "subsample"), start + np.arange(len(batch)))
    places = np.flatnonzero(draws < keeping[batch.cell, batch.arm])
    cell, arm = batch.cell[places], batch.arm[places]
    kept, in_any_arm = keeping[cell, arm], np.sum(chances * keeping, axis=1)[cell]
    stands_for = len(batch) / np.sum(1 / in_any_arm) / in_any_arm
    return start + places, kept, chances[cell, arm] * kept / in_any_arm, stands_for
