"""Goals by name."""

import inspect

from raydesign.core.errors import RaydesignError
from raydesign.core.parameters import parameters_of
from raydesign.core.plugins import adopt, resolve
from raydesign.goals.base import Goal
from raydesign.goals.objective import Objective

GOALS = {
    "ate": "raydesign.goals.ate:Ate",
    "auq": "raydesign.goals.auq:Auq",
    "best": "raydesign.goals.best:BestArm",
    "erupt": "raydesign.goals.erupt:Erupt",
    "mse": "raydesign.goals.mse:Mse",
}


def goal_named(name: str) -> Goal:
    """A study stores its goal's name, so nothing but a goal is ever called by it."""
    found = resolve("goal", name, GOALS)
    if not (inspect.isclass(found) and issubclass(found, Goal)):
        raise RaydesignError(f"The goal {name!r} is not a subclass of raydesign.Goal.")
    if parameters_of(name):
        raise RaydesignError(f"The goal {name!r} cannot have parameters. Give each a subclass.")
    return found()


def objective_named(name: str) -> Objective:
    return adopt(Objective, resolve("objective", name, GOALS)(**parameters_of(name)))
