"""Designs by name."""

from raydesign.core.plugins import resolve
from raydesign.designs.base import Design

DESIGNS = {
    "auto": "raydesign.designs.auto:Auto",
    "thompson": "raydesign.designs.thompson:Thompson",
    "rct": "raydesign.designs.randomised:Rct",
    "uniform-latent": "raydesign.designs.randomised:UniformLatent",
    "uniform-features": "raydesign.designs.baselines.uniform_features:UniformFeatures",
    "leverage": "raydesign.designs.baselines.leverage:Leverage",
    "recursive-gsw": "raydesign.designs.baselines.recursive_gsw:RecursiveGsw",
    "uncertainty": "raydesign.designs.baselines.uncertainty:Uncertainty",
    "b-emcmite": "raydesign.designs.baselines.b_emcmite:BEmcmite",
}


def design_named(name: str) -> type[Design]:
    design: type[Design] = resolve("design", name, DESIGNS)
    return design
