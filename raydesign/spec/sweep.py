"""What a sweep crosses."""

import itertools
from dataclasses import dataclass
from typing import Literal

from raydesign.core.errors import RaydesignError
from raydesign.core.options import Prior, option
from raydesign.spec.study import ScheduleSpec, check_grid
from raydesign.spec.trial import sizes_option

Measure = Literal["ate", "uplift", "anytime"]


@dataclass(frozen=True, kw_only=True)
class SweepSpec(ScheduleSpec):
    title: str = "Comparison of designs"
    goals: list[str] = option("", default=...)
    designs: list[str] = option("Default: rct,auto.", "A,B", default=["rct", "auto"])
    learners: list[str] | None = option("Default: auto, and the plain ones on the RCT.", "A,B")
    sizes: list[int] | None = sizes_option("Sizes of experiment to try.")
    rct_learners: list[str] | None = None
    rct_sizes: list[int] | None = sizes_option("More sizes, for the RCT alone.")
    trials: int = option(
        "Simulated trials. A larger number extends a run.", default=100, ge=1, le=1_000_000
    )
    seed: int = option("Decides everything.", default=0, ge=0, lt=2**63)
    cost: float | None = option("The gain above which treating pays. Default for 2 arms: the ATE.")
    measure: list[Measure] | None = None
    prior: list[Prior] = option("For thompson. Default: by the goal.", default=["auto"])
    prior_effect_scale: list[float] = option("", default=[1.0])
    batch_size: list[int] = option("People between looks at the outcomes.", "N", default=[0], ge=0)
    latent_dim: list[int] = option("Axes of the grid. Default: 2.", "N", default=[2], ge=1, le=32)
    resolution: list[int] = option(
        "Steps on each axis. Default: 20.", "N", default=[20], ge=1, le=100_000
    )

    def check(self) -> None:
        for key in (key for key, value in vars(self).items() if value == [] and key != "datasets"):
            raise RaydesignError(f"`{key}` cannot be empty.")
        for latent_dim, resolution in itertools.product(self.latent_dim, self.resolution):
            check_grid(latent_dim, resolution)
