"""Learners by name."""

import inspect

from raydesign.core.errors import RaydesignError
from raydesign.core.plugins import adopt, resolve
from raydesign.learners.base import Learner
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


def learner_named(name: str) -> Learner:
    """A user's class is called without arguments. An object with `predict` is an estimator."""
    found = resolve("learner", name, LEARNERS)
    learner = found() if inspect.isclass(found) else found
    if hasattr(learner, "fit") and hasattr(learner, "predict"):
        return EstimatorLearner(learner)
    if hasattr(learner, "fit") or hasattr(learner, "estimate_ate"):
        return adopt(Learner, learner)
    raise RaydesignError(f"The learner {name!r} has neither a fit nor an estimate_ate method.")
