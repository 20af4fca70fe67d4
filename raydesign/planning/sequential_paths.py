"""What a stopping rule makes of simulated studies, before their guardrails have a say."""

from collections.abc import Callable, Sequence

import numpy as np

from raydesign.core.types import Floats, Ints
from raydesign.inference.operating_characteristics import GroupSequential, Selection
from raydesign.planning.non_inferiority import Paths, normal_scores


def group_sequential(
    design: GroupSequential, size: float, planned: float, true: Floats, seed: int
) -> Paths:
    """`true` has each test's drift. The one nearest to `planned` must be shown, and the study
    waits for the arm that looks best."""
    looks, rule = len(design.batches), design.rule
    scores = normal_scores(seed, 0, looks, len(true) + 1)
    opened, crossed = design.simulated(planned, true, scores)
    going, advised = np.asarray(opened.any(axis=2)), crossed.argmax(axis=1)
    offered = np.concatenate([going[..., None], opened], axis=2)
    shares = _pairs(offered / np.maximum(offered.sum(axis=2, keepdims=True), 1), advised + 1)
    shares = np.where(going[..., None], shares, 0.5)
    return Paths(
        (size / looks,) * looks,
        np.full(shares.shape, 1 / rule.arms) if rule.is_learned else shares,
        _pairs(scores, advised + 1),
        going.sum(axis=0) - 1,
        np.isfinite(crossed.max(axis=1)) & (rule.sign > 0),
        np.isfinite(crossed[:, np.abs(true - planned).argmin()]),
        design.power(planned),
    )


def selecting(
    selection: Selection, batches: Sequence[int], seed: int, bought: Callable[[Floats], Floats]
) -> Paths:
    """Its few runs are repeated. Control needs no guardrail, so choosing it counts for nothing."""
    scores = normal_scores(seed, 0, len(batches), 2)
    run = np.arange(scores.shape[1]) % selection.runs
    going, chosen = np.asarray(selection.shares.any(axis=2)), selection.chosen
    advised, each = np.maximum(chosen, 1), np.eye(selection.shares.shape[2])
    waiting = bought((each[0] + each[advised]) / 2)
    shares = _pairs(np.where(going[..., None], selection.shares, waiting), advised)
    treated = chosen[run] > 0
    decided = going.sum(axis=0)[run] - 1
    return Paths(tuple(batches), shares[:, run], scores, decided, treated, treated, 1.0, True)


def _pairs(by_arm: Floats, advised: Ints) -> Floats:
    return np.stack([by_arm[..., 0], by_arm[:, np.arange(len(advised)), advised]], axis=2)
