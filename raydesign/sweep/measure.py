"""The metrics of one learner on one sample."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from raydesign.core.errors import NotApplicableError
from raydesign.core.problem import Problem
from raydesign.core.sample import Sample
from raydesign.core.seeds import stream
from raydesign.core.types import Floats
from raydesign.inference.aipw import Evidence
from raydesign.inference.estimate import Estimate, turned
from raydesign.inference.jackknife import Jackknife
from raydesign.learners.base import AteLearner, UpliftLearner
from raydesign.sweep.world import World


@dataclass(frozen=True)
class Yardstick:
    """Never shown to a design or a learner."""

    world: World
    cost: float
    cost_follows_ate: bool
    jackknife: Jackknife | None


@dataclass(frozen=True)
class Measured:
    metrics: dict[str, float]
    curve: Floats | None
    """The Qini curve, if uplift is measured."""
    jackknifed: dict[str, Floats]
    """By goal, how its metric changes without each group of the test set."""


def measure(
    learner: UpliftLearner | AteLearner,
    sample: Sample,
    problem: Problem,
    measures: Collection[str],
    yardstick: Yardstick,
    seed: int,
    goals: Collection[str],
) -> Measured:
    world, benchmark = yardstick.world, yardstick.world.benchmark
    metrics: dict[str, float] = {}
    uplift = curve = None
    from_uplift = "ate" in measures and not isinstance(learner, AteLearner)
    if isinstance(learner, UpliftLearner) and ("uplift" in measures or from_uplift):
        model = learner.fit(sample, problem, stream(seed, "uplift"))
        uplift = np.asarray(model.predict(benchmark.features, benchmark.cells))
        if uplift.shape != benchmark.cells.shape:
            raise ValueError(f"predict must give one number per row, not shape {uplift.shape}")
    if uplift is not None and "uplift" in measures:
        qini = benchmark.qini(uplift)
        metrics |= {"auq": qini.auq, "erupt": benchmark.erupt(uplift, yardstick.cost)}
        metrics["mse"], curve = benchmark.mse(uplift), qini.curve
    if "ate" in measures and isinstance(learner, AteLearner):
        metrics |= _ate_metrics(
            learner.estimate_ate(sample, problem, stream(seed, "ate")), yardstick
        )
    elif "ate" in measures and uplift is not None:
        metrics |= _ate_metrics(Estimate(benchmark.mean(uplift)), yardstick)
    if (
        "anytime" in measures
        and getattr(learner, "has_anytime_interval", False)
        and not np.isnan(sample.probability).any()
    ):
        looks = Evidence(sample, problem, stream(seed, "ate")).looks()
        intervals = [look.anytime_interval(problem.budget) for look in looks]
        missed = any(not each.low <= world.true_ate <= each.high for each in intervals)
        metrics["ate_anytime_miss"] = float(missed)
    if not metrics:
        raise NotApplicableError("This learner estimates nothing that the goal measures.")
    return Measured(metrics, curve, _jackknifed(yardstick, goals, metrics, uplift))


def _jackknifed(
    yardstick: Yardstick, goals: Collection[str], metrics: dict[str, float], uplift: Floats | None
) -> dict[str, Floats]:
    jackknife, found = yardstick.jackknife, {}
    if jackknife is None:
        return {}
    if "ate" in goals and "ate_estimate" in metrics:
        gain = yardstick.world.direction.effects(metrics["ate_estimate"])
        found["ate"] = jackknife.ate_squared_error(gain)
    if uplift is not None and "auq" in metrics:
        if "auq" in goals:
            found["auq"] = jackknife.auq(uplift)
        if "erupt" in goals:
            found["erupt"] = jackknife.erupt(uplift, yardstick.cost, yardstick.cost_follows_ate)
        if "mse" in goals:
            found["mse"] = jackknife.mse(uplift)
    return found


def _ate_metrics(estimate: Estimate, yardstick: Yardstick) -> dict[str, float]:
    if not np.isfinite(estimate.estimate):
        raise ValueError(f"the estimate of the ATE is {estimate.estimate}")
    shown = turned(estimate, yardstick.world.direction)
    return {
        "ate_estimate": shown.estimate,
        "ate_squared_error": (estimate.estimate - yardstick.world.true_ate) ** 2,
        "ate_low": shown.low,
        "ate_high": shown.high,
        "ate_uncovered_share": estimate.uncovered_share,
    }
