"""Rows of one cluster are not independent. Without clusters, each row is its own."""

import numpy as np

from raydesign.core.types import Bools, Floats, Ints


def by_cluster(values: Floats, cluster: Ints | None) -> Floats:
    """Sums along the first axis. The squares of errors so summed give a cluster-robust variance."""
    if cluster is None:
        return values
    if values.ndim == 1:
        return np.asarray(np.bincount(cluster, values), dtype=np.float64)
    return np.column_stack([np.bincount(cluster, each) for each in values.T])


def clusters_among(chosen: Bools, cluster: Ints | None) -> int:
    return int(np.count_nonzero(by_cluster(1.0 * chosen, cluster)))


def folds_of(
    count: int, cluster: Ints | None, rng: np.random.Generator, *keys: Ints | Bools
) -> Ints:
    """Each row's fold. Whole clusters are dealt at random, and evenly within each key."""
    if cluster is not None:
        _, first, place = np.unique(cluster, return_index=True, return_inverse=True)
        return folds_of(count, None, rng, *(key[first] for key in keys))[place]
    fold = np.empty(len(keys[0]), dtype=np.int64)
    fold[np.lexsort((rng.random(len(fold)), *keys))] = np.arange(len(fold)) % count
    return fold


def centred_within(group: Ints, values: Floats) -> Floats:
    """Along the first axis."""
    means = by_cluster(values, group).T / np.maximum(np.bincount(group), 1)
    return np.asarray(values - means.T[group])
