"""A population of its own for each trial, from a data generator."""

from dataclasses import dataclass, replace

import numpy as np

from raydesign.columns.trial import TrialCoding
from raydesign.core.pool import Pool
from raydesign.core.tally import Tally
from raydesign.datasets.generators import GeneratedPopulation
from raydesign.inference.benchmark import Benchmark
from raydesign.latent.grid import Grid
from raydesign.simulation.potential_outcomes import PotentialOutcomes
from raydesign.simulation.replay import Offer, Replay
from raydesign.tables.table import Table


@dataclass(frozen=True)
class Redrawing:
    """The encoding and the grid were fitted on one further draw, so all trials have one set of
    cells."""

    population: GeneratedPopulation
    table: Table
    coding: TrialCoding
    grid: Grid

    def for_trial(self, trial: int, offer: Offer) -> tuple[Replay, Offer]:
        reader, cells = self.coding.reader, len(self.grid)
        drawn = replace(self.population, trial=trial).whole(reader.roles.all)
        rows = self.coding.apply(drawn, np.arange(len(drawn)), self.table).rows
        codes = self.grid.lattice.codes(rows.features, rows.costs)
        rows = replace(rows, cell=self.grid.nearest(codes))
        pool, direction = Pool.in_memory(rows, cells), reader.direction
        tally = Tally.of(rows, direction.is_binary).including(np.arange(cells))
        outcomes, rates = PotentialOutcomes.of(pool, direction.outcome_type), tally.means
        truth = Benchmark.from_rows(rows), rates[1:] - rates[0], 0.0
        replay = Replay(pool, outcomes, direction, tuple(rates.tolist()), *truth, redrawn=True)
        return replay, replace(offer, cell_costs=tally.mean_costs)
