"""Analyse a simulated study with the classes that `analyze` uses."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from worlds import FEATURES, PEOPLE

from raydesign.analysis.evaluation import PolicyEvaluation, ScoredPopulation
from raydesign.columns.encoding import Encoding, Feature
from raydesign.columns.terms import terms_of
from raydesign.core.seeds import stream
from raydesign.learners.fitting import UpliftFitter

TERMS = terms_of(Encoding(tuple(Feature(f"x{n}", "continuous") for n in range(FEATURES))), {})


def whom_of(world, sample, evidence, confidence, trial):
    fitter, rng = UpliftFitter("auto", world.problem), stream(trial, "learner")
    gains, units = fitter.fit(sample, rng)(world.features, world.cells), evidence.dr_scores()
    costs = np.full(gains.shape, world.cost)
    return PolicyEvaluation(
        units,
        costs[: len(units.seen)],
        lambda known, new: fitter.fit(known, rng)(new.features, new.cell),
        ScoredPopulation(world.features, gains, costs, costs[0], PEOPLE),
        confidence,
        trial,
    )


def repeated(measure, case, trials):
    """A row for each trial."""
    with threadpool_limits(1):
        return pd.DataFrame([measure(case, trial) for trial in range(trials)], dtype=float)


def summary(rows):
    """Each column's mean and its standard error, times 100."""
    return {
        name: f"{100 * each.mean():.1f} ± {100 * each.sem():.1f}" for name, each in rows.items()
    }
