"""The units that an experiment enrolled, as a learner sees them."""

from dataclasses import dataclass, replace

import numpy as np

from raydesign.core.direction import OutcomeType
from raydesign.core.errors import NotApplicableError
from raydesign.core.types import Bools, Floats, Ints


@dataclass(frozen=True)
class Sample:
    """One entry per enrolled unit, in order of enrolment."""

    features: Floats
    cell: Ints
    arm: Ints
    outcome: Floats
    """NaN while pending or after a withdrawal, or if it is missing."""
    batch: Ints
    """From 0, never decreasing."""
    probability: Floats
    """The chance, given earlier batches, that this unit would be drawn in its batch and have this
    arm. NaN if the design does not know it."""
    propensity: Floats
    """Given that the unit was drawn, the chance of its own treatment or, for a control, that of any
    treatment. So its arm had this chance, or 1 less this for a control. NaN if it is not known."""
    stratum: Ints | None = None
    """From 0, if arms were randomised within strata."""
    cluster: Ints | None = None
    """From 0, if rows are not independent: those of one person, school or household share it."""
    chances: Floats | None = None
    """Of each arm, if a finished trial's differed between units."""
    stands_for: Floats | None = None
    """If this is a subsample of a very large study, how many of its people each unit stands for,
    whatever its arm. `probability` and `propensity` then allow for the chance of being kept,
    and `spent` for those left out."""
    offered: Bools | None = None
    """Whether each arm was still open when the unit was enrolled, if a stopping rule closed any."""
    further: Floats | None = None
    """A column for each further outcome, in its own sign, with NaN where it is not known."""
    spent: Floats | None = None
    """What each unit's enrolment cost, if the budget is in money."""
    eligible: Ints | None = None
    """How many people its batch was drawn from, or 0 if the user brought them. Only a study has it,
    and only if it has strata or clusters, or its population has changed."""
    received: Floats | None = None
    """The arm that each unit really got, with NaN where that is not known. It is -1 for a
    finished trial's arm that is not analysed."""

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def chance_of_arm(self) -> Floats:
        """Of the unit's own, given that it was drawn."""
        return np.where(self.arm, self.propensity, 1 - self.propensity)

    def __getitem__(self, which: Ints | Bools | slice) -> "Sample":
        return replace(self, **{k: v[which] for k, v in vars(self).items() if v is not None})

    def only(self, kept: Bools) -> "Sample":
        """Where all are kept, it shares the features, which may be too large to copy."""
        if not kept.all():
            return self[kept]
        return replace(replace(self, features=self.features[:, :0])[kept], features=self.features)


def type_of(outcomes: Floats) -> OutcomeType:
    """A further outcome is yes or no if all its known values are 0 or 1."""
    return "binary" if np.isin(outcomes[~np.isnan(outcomes)], (0, 1)).all() else "continuous"


def balanced(sample: Sample, rng: np.random.Generator) -> Sample:
    """Thinned as little as gives every unit the same chances, so that a model needs no weights."""
    if sample.chances is None:
        return sample
    scarcity = sample.chances.mean(axis=0) / sample.chances
    own = scarcity[np.arange(len(sample)), sample.arm] / scarcity.max(axis=1)
    return sample[rng.random(len(sample)) < own]


def balanced_between(sample: Sample, group: Ints, arms: int, rng: np.random.Generator) -> Sample:
    """Thinned so that the arms' chances are alike in all groups: as in the one that loses least."""
    slot, size = arms * group + sample.arm, arms * (group.max() + 1)
    own = sample.chance_of_arm
    counts, people = (np.bincount(slot, by, size).reshape(-1, arms) for by in (None, 1 / own))
    chances = np.divide(counts, people, out=np.full(counts.shape, np.nan), where=counts > 0)
    ratios = chances[counts.all(axis=1), None] / chances
    if not len(ratios):
        return sample
    kept = np.nan_to_num(ratios / np.fmax.reduce(ratios, axis=2, keepdims=True))
    least_variance = np.sum(1 / np.sum(kept * counts, axis=1), axis=1).argmin()
    return sample.only(rng.random(len(sample)) < kept[least_variance].ravel()[slot])


def observed_in_every_arm(sample: Sample, arms: int) -> Sample:
    """The units that have an outcome."""
    seen = sample.only(~np.isnan(sample.outcome))
    if len(np.unique(seen.arm)) < arms:
        which = "both arms" if arms == 2 else "every arm"
        raise NotApplicableError(f"An effect needs outcomes from {which}, and one arm has none.")
    return seen
