"""Whether a data set's units are replayed as whole clusters, and how many people they supply."""

from collections.abc import Sequence

import numpy as np

from raydesign.core.types import Floats
from raydesign.data.trial import Trial
from raydesign.findings.comparison import Clustering, Enrolled
from raydesign.inference.cluster_variance import share_an_arm
from raydesign.inference.stratified import StratumTotals
from raydesign.simulation.clusters import DESIGNS_OF_CLUSTERS
from raydesign.simulation.replay import cluster_weights
from raydesign.spec.trial import DatasetSpec


def clustering_of(
    trial: Trial, spec: DatasetSpec, designs: Sequence[str], as_released: bool
) -> Clustering | None:
    """`as_released` is for a results folder that was begun with single rows. In a very large trial
    the clusters are too few here, and are counted once it is loaded."""
    if not (column := trial.reader.roles.unit):
        return None
    totals, rows = trial.totals, trial.sample.rows
    count = len(np.unique(totals.keys[:, 2]))
    enrolled: Enrolled = "whole"
    if count == totals.rows.sum():
        enrolled = "alone"
    # With a known truth, any cluster can be given any arm.
    elif rows.truth is None and not share_an_arm(np.asarray(rows.arm), rows.owner):
        enrolled = "mixed"
    elif spec.enrolment or as_released:
        enrolled = "costs" if spec.enrolment else "earlier"
    elif not set(designs) <= set(DESIGNS_OF_CLUSTERS):
        enrolled = "designs"
    return Clustering(column, enrolled, count, int(totals.groups.min()))


def mean_size(trial: Trial) -> float:
    """Of a cluster. Where only a sample of the rows is at hand, it is rough."""
    rows, totals = trial.sample.rows, trial.totals
    seen, counted = len(np.unique(rows.owner)), len(np.unique(totals.keys[:, 2]))
    if counted >= seen:
        return float(totals.rows.sum() / counted)
    sizes = np.unique(rows.owner, return_counts=True)[1]
    return float(1 + (sizes @ sizes / len(rows) - 1) / trial.sampled_share)


def supply_of_clusters(totals: StratumTotals) -> Floats:
    """As `totals.supply`, where whole clusters are thinned by their strata's shares of clusters."""
    stratum, arm = totals.keys[:, 0], totals.keys[:, 1].astype(np.int64)
    weight, rows = cluster_weights(stratum, arm, totals.arms), totals.totals[:, 0]
    heaviest = np.array([weight[arm == each].max() for each in range(totals.arms)])
    return np.asarray(np.bincount(arm, weight * rows) / heaviest)
