"""Learners by name."""

import inspect

from raydesign.analysis.base import AteLearner, UpliftLearner
from raydesign.analysis.metalearners import EstimatorLearner
from raydesign.core.errors import RaydesignError
from raydesign.core.plugins import resolve

LEARNERS = {
    "auto": "raydesign.analysis.auto:AutoLearner",
    "t": "raydesign.analysis.metalearners:TLearner",
    "s": "raydesign.analysis.metalearners:SLearner",
    "risk": "raydesign.analysis.regressions:RiskLearner",
    "linear": "raydesign.analysis.regressions:LinearLearner",
    "cell": "raydesign.analysis.means:CellLearner",
    "difference": "raydesign.analysis.means:Difference",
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
