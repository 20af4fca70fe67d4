"""Have workers load their code while the grid's training leaves CPUs idle."""

import importlib
from collections.abc import Sequence
from contextlib import suppress

import ray

from raydesign.core.compiled import load_kernels
from raydesign.distributed.runtime import cluster_cpus, is_private


def warm_workers(modules: Sequence[str]) -> None:
    """One for each CPU, but never all at once. Not on a cluster, where the workers might be on
    any node and the CPUs are others' too. Nothing waits for them."""
    if is_private() and (cpus := cluster_cpus()) > 1:
        for further in [1, *[0] * (cpus - 2)]:
            _load.remote(modules, further)


@ray.remote(num_cpus=0)
def _load(modules: Sequence[str], further: int) -> None:
    # Whichever task needs a broken module will say so.
    with suppress(Exception):
        for name in modules:
            importlib.import_module(name)
        load_kernels()
        if further:
            # While this worker waits, Ray must give the task to another.
            ray.get(_load.remote(modules, further - 1))
