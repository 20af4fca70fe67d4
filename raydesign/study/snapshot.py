"""A study's people as they stood in one transaction, to be analysed as an experiment's data."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from raydesign.core.rows import Rows
from raydesign.core.types import Floats, Ints
from raydesign.data.experiment import ExperimentData
from raydesign.study.baseline_features import population_of
from raydesign.study.blocks import features_and_costs
from raydesign.study.enrolled import enrolled_in, held_of
from raydesign.study.log import Log
from raydesign.study.units import Units

_MOST_PEOPLE = 200_000


class Snapshot:
    def __init__(self, folder: Path, log: Log, units: Units) -> None:
        self._plan, self.stored = log.plan, population_of(folder, log)
        self.members, self._problem = self.stored.members(log), self.stored.problem(log)
        self._enrolled = enrolled_in(log, units, self.stored.encoding.width)

    def data(self, read: Callable[[Ints, int], Floats]) -> ExperimentData:
        """`read` is the stored population's `values_at`, for a log."""
        plan, stored, members = self._plan, self.stored, self.members
        sample, costs, everybody = held_of(self._enrolled, plan, stored.encoding.width, read)

        def population() -> Rows:
            if members.total:
                return members.spread(_MOST_PEOPLE)
            # Everybody has been excluded, and the advice must be about somebody.
            places = everybody.kept if everybody else np.arange(len(sample))
            features, own = features_and_costs(read(places, stored.encoding.width + priced), priced)
            return Rows(places, features, sample.cell, costs=own)

        priced, known = len(plan.cost_columns), (stored.encoding, stored.spellings)
        return ExperimentData(
            plan, sample, costs, self._problem, population, *known, everybody=everybody
        )
