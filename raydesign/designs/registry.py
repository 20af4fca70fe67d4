"""Designs by name."""

from collections.abc import Callable
from dataclasses import replace

from raydesign.core.arms import require_arms_within
from raydesign.core.budget import COUNTS_PEOPLE
from raydesign.core.errors import NotApplicableError, RaydesignError
from raydesign.core.parameters import parameters_of, require_parameters
from raydesign.core.plugins import adopt, resolve
from raydesign.core.problem import Problem
from raydesign.designs.base import Design, DesignSettings
from raydesign.designs.spending import CostAware

DESIGNS = {
    "auto": "raydesign.designs.auto:Auto",
    "thompson": "raydesign.designs.thompson:Thompson",
    "rct": "raydesign.designs.randomised:Rct",
    "square-root": "raydesign.designs.randomised:SquareRoot",
    "uniform-latent": "raydesign.designs.randomised:UniformLatent",
    "uniform-features": "raydesign.designs.baselines.uniform_features:UniformFeatures",
    "leverage": "raydesign.designs.baselines.leverage:Leverage",
    "recursive-gsw": "raydesign.designs.baselines.recursive_gsw:RecursiveGsw",
    "uncertainty": "raydesign.designs.baselines.uncertainty:Uncertainty",
    "b-emcmite": "raydesign.designs.baselines.b_emcmite:BEmcmite",
}


def design_named(name: str) -> Callable[[Problem, DesignSettings], Design]:
    """An objective's name stands for Thompson selection with that objective."""
    found = resolve("design", name, DESIGNS)
    if hasattr(found, "increments"):
        require_parameters("objective", name, found)
        thompson = design_named("thompson")
        return lambda problem, settings: thompson(problem, replace(settings, objective=name))
    if not hasattr(found, "plan"):
        raise RaydesignError(f"The design {name!r} has neither a plan nor an increments method.")
    require_parameters("design", name, found, given=2)
    parameters = parameters_of(name)

    def design(problem: Problem, settings: DesignSettings) -> Design:
        require_arms_within(adopt(Design, found).most_arms, problem.arms, f"The design {name!r}")
        if problem.money and not (isinstance(found, type) and issubclass(found, CostAware)):
            raise NotApplicableError(COUNTS_PEOPLE.format(name))
        return adopt(Design, found(problem, settings, **parameters))

    return design
