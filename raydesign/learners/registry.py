"""Learners by name."""

import functools
import inspect
from typing import cast

from raydesign.core.errors import RaydesignError
from raydesign.core.plugins import resolve
from raydesign.learners.adapters import as_learner
from raydesign.learners.base import Learner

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
    """A user's class or function is called without arguments."""
    found = resolve("learner", name, LEARNERS)
    if name in LEARNERS:
        return cast(Learner, found())
    if inspect.isclass(found) or inspect.isfunction(found) or isinstance(found, functools.partial):
        try:
            found = found()
        except TypeError as error:
            raise RaydesignError(
                f"Cannot make the learner {name!r} without arguments: {error}. Make an instance "
                "in a module of your own, and name that."
            ) from error
    return as_learner(found, name)
