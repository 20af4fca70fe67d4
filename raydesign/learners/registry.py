"""Learners by name."""

import functools
import inspect
from typing import cast

from raydesign.core.errors import RaydesignError
from raydesign.core.parameters import base_name, parameters_of, require_parameters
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
    """A user's class or function is called with the name's parameters."""
    found, parameters = resolve("learner", name, LEARNERS), parameters_of(name)
    if base_name(name) in LEARNERS:
        require_parameters("learner", name, found)
        return cast(Learner, found())
    if inspect.isclass(found) or inspect.isfunction(found) or isinstance(found, functools.partial):
        require_parameters("learner", name, found)
        try:
            found = found(**parameters)
        except (TypeError, ValueError) as error:
            raise RaydesignError(f"Cannot make the learner {name!r}: {error}.") from error
    elif parameters:
        raise RaydesignError(
            f"The learner {name!r} is an instance, so it takes no parameters. Name its class."
        )
    return as_learner(found, name)
