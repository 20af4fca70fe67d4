"""What the scripts here share."""

from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

import raydesign


@contextmanager
def one_core():
    with raydesign.ray_runtime(raydesign.Resources(cpus=1)), threadpool_limits(1):
        yield


def share(hits):
    """In percent, with its standard error."""
    return f"{100 * np.mean(hits):.1f} ± {100 * np.std(hits) / np.sqrt(len(hits)):.1f}"
