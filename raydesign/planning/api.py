"""`raydesign.plan`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from raydesign.analysis.scores import find_id_column
from raydesign.columns.costs import resolved
from raydesign.core.direction import OutcomeType
from raydesign.core.files import replacing, require_writable
from raydesign.core.resources import Resources
from raydesign.core.threads import one_thread
from raydesign.data.historical import PastFile
from raydesign.distributed.runtime import ray_runtime
from raydesign.findings.sizes import Sizes
from raydesign.planning import reading
from raydesign.planning.sizing import Sizer
from raydesign.planning.solving import Progress
from raydesign.report.passages import Passage, as_html
from raydesign.report.plan_words import PlanWords
from raydesign.spec.plan import USUAL_TARGET, PlanSpec
from raydesign.spec.study import StudySpec
from raydesign.spec.trial import RandomisationSpec
from raydesign.study.listings import own_columns
from raydesign.tables.locations import shown
from raydesign.tables.options import ReadOptions, or_default
from raydesign.tables.table import Source, open_table


@dataclass(frozen=True)
class Sizing(Sizes):
    """How many people a study needs under `rct` and under `auto`, and what that assumes."""

    def __str__(self) -> str:
        return "\n".join([PlanWords(self).text(), *self._call()])

    def _repr_html_(self) -> str:
        return as_html([*PlanWords(self).passages(), *map(Passage, self._call())])

    def _call(self) -> list[str]:
        if self.init is None:
            return []
        each = (f"{k}={'...' if v is None else repr(v)}" for k, v in self.init.items())
        return [f"Study.create('study', {', '.join(each)})"]


def plan(
    population: Source,
    *,
    goal: str,
    base_rate: float | None = None,
    effect: float | Sequence[float] | None = None,
    budget: int | None = None,
    sd: float | Sequence[float] | None = None,
    power: float = USUAL_TARGET,
    level: float = 0.95,
    share: float = USUAL_TARGET,
    error: float | None = None,
    batches: int = 5,
    scenario: str | None = None,
    segment: str | None = None,
    truth: Sequence[str] | None = None,
    past: Source = None,
    outcome: str | None = None,
    treatment: str | None = None,
    control: str | None = None,
    treated: str | None = None,
    strata: Sequence[str] | None = None,
    propensity: str | Sequence[str] | None = None,
    unit: str | None = None,
    assume_randomised: bool = False,
    arms: Sequence[str] | None = None,
    arm_costs: Sequence[float | str] | None = None,
    cost: float = 0.0,
    outcome_type: OutcomeType | None = None,
    event: str | float | None = None,
    lower_is_better: bool = False,
    id: str | None = None,
    features: Sequence[str] | None = None,
    categorical: Sequence[str] = (),
    effort: float = 1.0,
    seed: int = 0,
    latent_dim: int = 2,
    resolution: int = 20,
    report: str | os.PathLike[str] | None = None,
    read: ReadOptions | None = None,
    resources: Resources | None = None,
    progress: Progress | None = None,
) -> Sizing:
    """How many people a study needs, found by simulating it on this population.

    Given `effect` it finds the size, given `budget` the smallest effect, and given both what they
    reach. Keywords that are not described here are those of `Study.create`.

    Args:
        base_rate: The mean outcome without treatment.
        effect: The average over everybody, as a difference in the outcome's own sign: one number,
            or one for each treatment.
        sd: A continuous outcome's standard deviation: one number, or control's and then the
            treated's. Without it, the outcome is yes or no.
        power: For the goals "ate" and "auq", the chance of showing the result.
        share: For "erupt", how much of the best policy's gain to earn, on average.
        error: For "mse", the root mean squared error of individual effects. By default it is half
            of their standard deviation.
        batches: How many the design "auto" will be run in.
        scenario: How much the features predict: "nothing", "some" or "much".
        segment: A condition, such as "age>=65", for the only people who have an effect.
        truth: Columns of the population with each person's expected outcome under each arm.
        past: A pilot, an earlier trial or untreated outcomes, to fit the scenario to.
        effort: Multiplies the simulation's work. Four times as much halves its error.
        report: An HTML file to write.
        progress: Called now and then with the share that is done.
    """
    spec = PlanSpec.of(given := dict(locals()))
    spec.check_scenario(past is not None)
    if past is None or spec.sd or spec.event is not None:  # Or else the past decides.
        spec = replace(spec, outcome_type="continuous" if spec.sd else "binary")
    if report is not None:
        require_writable(report, population, past)
    table, resources = open_table(population, read), resources or Resources()
    if arm_costs is not None:
        spec = replace(spec, arm_costs=list(resolved(spec.costs, table).each))
    past_file, id_column = (
        PastFile.open(given, spec),
        find_id_column(table, spec, own_columns(spec)),
    )
    with ray_runtime(resources), one_thread():
        known = reading.read(table, past_file, id_column, spec, resources.vae_workers)
        found = Sizer(known).sizes(progress or (lambda done: None))
    if found.design:
        found = replace(found, init=_init_keywords(given, known, found))
    if report is not None:
        from raydesign.report.plan_page import render_plan  # Matplotlib is slow to import.

        with replacing(report) as partial:
            partial.write_text(render_plan(found), encoding="utf-8")
    return Sizing(**vars(found))


def _init_keywords(given: dict[str, Any], known: reading.Known, found: Sizes) -> dict[str, Any]:
    """Of the study that was planned. It draws a seed of its own."""
    spec, read = known.spec, or_default(given["read"])
    init = {"population": _named(given["population"]), "goal": spec.goal}
    init["budget"] = getattr(found, str(found.design)).n
    if known.past:
        init["past"] = _named(given["past"])
    others = {each.name: spec.stated().get(each.name) for each in fields(StudySpec)}
    others["design"] = found.design != "auto" and found.design
    others["outcome_type"] = found.assumed.sd and "continuous"
    if spec.truth:
        others["features"] = list(known.encoding.columns)
    others |= RandomisationSpec.of(given).stated() | {"read": read != ReadOptions() and read}
    return init | {k: v for k, v in others.items() if v and k not in (*init, "seed")}


def _named(source: Source) -> str | None:
    return shown(os.fspath(source)) if isinstance(source, str | os.PathLike) else None
