"""Learners by name."""

import inspect

from raydesign.core.errors import RaydesignError
from raydesign.core.plugins import resolve
from raydesign.learners.base import AteLearner, UpliftLearner
from raydesign.learners.metalearners import EstimatorLearner

LEARNERS = {
    "auto": "raydesign.learners.auto:AutoLearner",
    "t": "raydesign.learners.metalearners:TLearner",
    "s": "raydesign.learners.metalearners:SLearner",
    "risk": "raydesign.learners.regressions:RiskLearner",
    "linear": "raydesign.learners.regressions:LinearLearner",
    "cell": "raydesign.learners.means:CellLearner",
    "difference": "raydesign.learners.means:Difference",
}


def plain_learners(goal: str) -> list[str]:
    """What a statistician would use without raydesign. They run on the RCT by default."""
    return ["difference" if goal == "ate" else "t", "risk", "linear"]


def learner_named(name: str) -> UpliftLearner | AteLearner:
    """A user's class is called without arguments. An object with `predict` is an estimator."""
    found = resolve("learner", name, LEARNERS)
    learner = found() if inspect.isclass(found) else found
    if hasattr(learner, "fit") and hasattr(learner, "predict"):
        return EstimatorLearner(learner)
    if isinstance(learner, UpliftLearner | AteLearner):
        return learner
    raise RaydesignError(f"The learner {name!r} has neither a fit nor an estimate_ate method.")
