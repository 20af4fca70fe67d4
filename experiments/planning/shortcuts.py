"""Savings of time that let thousands of studies run. None changes a pick, a test or an estimate."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import raydesign
from raydesign.distributed.train import fit_space


@contextmanager
def hurried():
    """A population's grid is fitted once, and `analyze` fits no rule."""
    grids = {}

    def fitted_once(features, encoding, *others):
        key = (encoding.columns, len(features))
        if key not in grids:
            grids[key] = fit_space(features, encoding, *others)
        return grids[key]

    with ExitStack() as stack:
        stack.enter_context(raydesign.ray_runtime(raydesign.Resources(cpus=1)))
        stack.enter_context(threadpool_limits(1))
        for name, stand_in in {
            "findings.whom.Whom.rule": lambda *_: None,
            "study.create.fit_space": fitted_once,
            "planning.reading.fit_space": fitted_once,
        }.items():
            stack.enter_context(patch(f"raydesign.{name}", stand_in))
        yield


def share(hits):
    """In percent, with its standard error."""
    return f"{100 * np.mean(hits):.1f} ± {100 * np.std(hits) / np.sqrt(len(hits)):.1f}"
