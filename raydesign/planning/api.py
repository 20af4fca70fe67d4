"""`raydesign.plan`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from raydesign.analysis.analyst import check_level
from raydesign.columns.costs import resolved
from raydesign.core.arguments import listed, names, plain
from raydesign.core.arms import UNNAMED_ARMS, Costs, check_arms
from raydesign.core.errors import RaydesignError
from raydesign.core.files import replacing
from raydesign.core.resources import Resources
from raydesign.core.threads import one_thread
from raydesign.core.types import OutcomeType
from raydesign.data.historical import PastFile
from raydesign.distributed.runtime import ray_runtime
from raydesign.findings.sizes import Sizes
from raydesign.planning import reading
from raydesign.planning.request import USUAL_TARGET, Request, check_rates, deviations_of, effects_of
from raydesign.planning.sizing import Sizer
from raydesign.planning.solving import Progress
from raydesign.report.passages import Passage, as_html
from raydesign.report.plan_words import PlanWords
from raydesign.study import create
from raydesign.study.log import Plan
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
        sd: The standard deviation of an amount: one number, or control's and then the treated's.
            Without it, the outcome is yes or no.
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
    base_rate, budget, cost, seed = plain([base_rate, budget, cost, seed])
    sd, treated_sd = deviations_of(sd)
    wishes = plain([power, level, share, error, batches, effort, scenario, segment])
    latent_dim, resolution, read = plain(latent_dim), plain(resolution), or_default(read)
    features, categorical = None if features is None else names(features), names(categorical)
    labels = None
    if arms is not None:
        check_arms(labels := [label.strip() for label in names(arms)])
    count = len(labels or UNNAMED_ARMS)
    outcome_type = _outcome_type(outcome_type, sd, event, past is not None)
    study = Plan(
        goal,
        "auto",
        outcome_type or "continuous",
        count,
        seed,
        cost,
        None,
        resolution,
        lower_is_better=bool(lower_is_better),
        event=None if event is None else str(event),
        arms=labels,
        arm_costs=None if arm_costs is None else list(Costs.given(listed(arm_costs), count).each),
    )
    create.check_plan(study, latent_dim)
    check_level(level)
    effects, columns = effects_of(effect, count - 1), tuple(names(truth))
    request = Request(
        study, base_rate, effects, budget, sd, treated_sd, columns, past is not None, *wishes
    )
    if base_rate is not None and past is None:
        check_rates(base_rate, effects, sd)
    if report is not None:
        _require_harmless(report, population, past)

    table, resources = open_table(population, read), resources or Resources()
    if arm_costs is not None:
        study = replace(study, arm_costs=list(resolved(study.costs, table).each))
    sources = reading.Sources(
        table,
        PastFile.open(past, read, study, outcome, treatment, control, treated),
        create.find_id_column(table, None if id is None else str(id), study),
        features,
        categorical,
        outcome_type,
    )
    with ray_runtime(resources), one_thread():
        request = replace(request, study=study)
        known = reading.read(sources, request, latent_dim, resources.vae_workers)
        found = Sizer(known).sizes(progress or (lambda done: None))

    if design := found.design:
        others = {
            "design": design != "auto" and design,
            "id": id,
            "features": list(known.encoding.columns if columns else features or ()),
            "categorical": list(categorical),
            "arms": labels,
            "arm_costs": study.arm_costs,
            "cost": cost,
            "outcome_type": found.assumed.sd and "continuous",
            "event": study.event,
            "lower_is_better": lower_is_better,
            "outcome": outcome,
            "treatment": treatment,
            "control": control is not None and str(control),
            "treated": treated is not None and str(treated),
            "latent_dim": latent_dim != 2 and latent_dim,
            "resolution": resolution != 20 and resolution,
            "read": read != ReadOptions() and read,
        }
        init: dict[str, Any] = {"population": _named(population), "goal": goal}
        init["budget"] = getattr(found, design).n
        if past is not None:
            init["past"] = _named(past)
        found = replace(found, init=init | {name: v for name, v in others.items() if v})
    if report is not None:
        from raydesign.report.plan_page import render_plan  # Matplotlib is slow to import.

        with replacing(report) as partial:
            partial.write_text(render_plan(found), encoding="utf-8")
    return Sizing(**vars(found))


def _outcome_type(
    stated: OutcomeType | None, sd: float | None, event: object, has_past: bool
) -> OutcomeType | None:
    """None leaves it to the past."""
    if sd is not None and (stated == "binary" or event is not None):
        raise RaydesignError("`sd` is for an amount. A yes/no outcome needs only its `base_rate`.")
    if stated == "continuous" and sd is None and not has_past:
        raise RaydesignError("An amount needs `sd`, its standard deviation.")
    if stated or sd is not None:
        return stated or "continuous"
    return None if has_past and event is None else "binary"


def _named(source: Source) -> str | None:
    return shown(os.fspath(source)) if isinstance(source, str | os.PathLike) else None


def _require_harmless(report: str | os.PathLike[str], *sources: Source) -> None:
    inputs = [Path(name).expanduser().resolve() for name in map(_named, sources) if name]
    if Path(report).resolve() in inputs:
        raise RaydesignError(f"Writing {report} would destroy the input. Choose another `report`.")
    # Found now, and not after minutes of simulation.
    folder = next((each for each in Path(report).resolve().parents if each.exists()), Path())
    if Path(report).is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise RaydesignError(f"Cannot write the file {report}. Choose another `report`.")
