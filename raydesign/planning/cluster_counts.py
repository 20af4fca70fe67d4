"""A plan's answer counted in clusters, and what there is to doubt about it."""

import math
from collections.abc import Iterator
from dataclasses import replace

from raydesign.findings.sizes import Clusters, Size, Sizes
from raydesign.planning.allocation import Allocation
from raydesign.planning.cluster_allocation import ClusterAllocation
from raydesign.planning.icc import design_effect
from raydesign.report.numbers import roughly

_FEW = 20
_WIDE = 2


def in_clusters(found: Sizes, allocation: Allocation) -> Sizes:
    if not isinstance(allocation, ClusterAllocation):
        return found

    def counted(size: Size) -> Size:
        if not size.n:
            return size
        efficiency = allocation.few.efficiency(size.n / allocation.clusters.mean_size)
        return replace(size, clusters=allocation.count(size.n), efficiency=efficiency)

    found = replace(
        found,
        rct=counted(found.rct),
        auto=counted(found.auto),
        scenarios={
            name: {design: counted(size) for design, size in sizes.items()}
            for name, sizes in found.scenarios.items()
        },
        at_most=found.at_most and counted(found.at_most),
        stopping_early=found.stopping_early and counted(found.stopping_early),
        assumed=replace(found.assumed, clusters=allocation.clusters),
    )
    return replace(found, warnings=(*found.warnings, *_doubts(found, allocation.clusters)))


def _doubts(found: Sizes, clusters: Clusters) -> Iterator[str]:
    count = getattr(found, found.design or "rct").clusters or math.inf
    if count < max(_FEW, _FEW // 2 * len(found.arms)):
        yield (
            f"{count} clusters are few. Below about {_FEW}, or {_FEW // 2} an arm, intervals and"
            " this plan are less sure, and chance may leave the arms unlike. More and smaller"
            " clusters are safer."
        )
    if found.solved_for == "n" and found.rct.n == len(found.arms) * (clusters.largest or 0):
        yield (
            f"The size is set by the largest cluster, of {clusters.largest:,} people, which must"
            " fit in an arm. If its label stands for no cluster, name it in `missing`."
        )
    if clusters.sizes_from == "given" and not clusters.size_sd and clusters.mean_size % 1:
        yield (
            f"Clusters of {clusters.mean_size:g} on average cannot all be equal, and unequal ones"
            " need more people. Give their standard deviation too: `cluster_size` takes both."
        )
    seen = clusters.measured
    if seen and clusters.icc_from == "given" and not seen.low <= clusters.icc <= seen.high:
        yield (
            f"`icc` is {clusters.icc:g}, but the past shows {roughly(seen.low, 2)} to"
            f" {roughly(seen.high, 2)}. Leave it out to plan by the past."
        )
    if seen and clusters.icc_from == "past":
        weighted = clusters.mean_size + clusters.size_sd**2 / clusters.mean_size
        if (times := design_effect(seen.high, weighted) / clusters.design_effect) > _WIDE:
            yield (
                "The past says little of the ICC: at the top of its interval, the study would need"
                f" {roughly(times, 2)} times as many people. If you know better, give `icc`."
            )
    for name in (k for k, source in clusters.guardrail_iccs_from.items() if source == "primary"):
        yield (
            f"Nothing says how alike {name!r} is within clusters, so it is given the primary"
            " outcome's ICC. Give `guardrail_icc`, or a `past` with that column."
        )
