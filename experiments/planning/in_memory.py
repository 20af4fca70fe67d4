"""Create a real study, and run it many times without its log."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import raydesign
from raydesign.core.pool import Pool
from raydesign.core.problem import Problem
from raydesign.core.rows import Rows
from raydesign.core.seeds import stream
from raydesign.inference.aipw import AIPW
from raydesign.planning.simulation import Scheduled
from raydesign.simulation.enrolment import simulate
from raydesign.study.log import open_log
from raydesign.study.population import StoredPopulation


@dataclass(frozen=True)
class Created:
    rows: Rows
    """In the order of the population's table."""
    problem: Problem
    design: str

    @staticmethod
    def of(**settings):
        with tempfile.TemporaryDirectory() as scratch:
            raydesign.Study.create(folder := Path(scratch, "study"), **settings, seed=0)
            with open_log(folder) as log:
                plan = log.plan
            stored = StoredPopulation(folder, plan)
            rows = Rows.join([block.read()[1] for block in stored.blocks])
            return Created(rows[np.argsort(rows.number)], stored.problem(), plan.design)

    def studies(self, rows, seeds):
        """`rows` have a truth, or arms and outcomes. Each study comes with its evidence."""
        pool = Pool.in_memory(replace(rows, number=np.arange(len(rows))), len(self.problem.cells))
        problem = replace(self.problem, cells=pool.cells, candidates=pool.candidates)
        for seed in seeds:
            sample = simulate(Scheduled(self.design, problem, 5), problem, pool, seed).sample
            yield problem, AIPW(sample, problem, stream(seed, "ate"))
