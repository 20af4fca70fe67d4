"""Read a study as an experiment's data, once, so that its estimates, scores and report agree."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import starmap
from pathlib import Path

from raydesign.analysis.best_arm import require_plain
from raydesign.analysis.interim import analyst_for, with_looks
from raydesign.analysis.outputs import Origin, Outputs
from raydesign.analysis.result import Analysis
from raydesign.core.errors import NotApplicableError, RaydesignError
from raydesign.core.sample import Sample
from raydesign.core.statements import Statement
from raydesign.core.subsample import Everybody
from raydesign.core.threads import one_thread
from raydesign.core.types import Floats, Ints
from raydesign.data.experiment import Conduct, ExperimentData
from raydesign.spec.stopping import BEST
from raydesign.spec.study import AnalysisSpec
from raydesign.study.closing import awaited, has_ended, interval_earned
from raydesign.study.doubts import REMEDY
from raydesign.study.enrolled import enrolled_in, held_of
from raydesign.study.log import Plan, open_log
from raydesign.study.population import StoredPopulation
from raydesign.study.sources import column_of
from raydesign.study.status import on_budget, status_of
from raydesign.study.units import Units, stored_values_at
from raydesign.tables.options import ReadOptions
from raydesign.tables.table import Table

_MOST_PEOPLE = 200_000
_ON_PAST = Statement(
    "Past outcomes only steadied the estimates.", "All evidence of an effect is this study's."
)


def data_of(
    stored: StoredPopulation, plan: Plan, enrolled: Sample, read: Callable[[Ints, int], Floats]
) -> ExperimentData:
    sample, costs, everybody = held_of(enrolled, plan, stored.encoding.width, read)
    return ExperimentData(
        plan,
        sample,
        costs,
        stored.problem(),
        lambda: stored.spread(_MOST_PEOPLE),
        stored.encoding,
        plan.spellings,
        everybody=everybody,
    )


def _read_again(folder: Path, places: Ints, width: int) -> Floats:
    """Rows never change, so no lock need keep others from writing while models are fitted."""
    with open_log(folder, checked=False) as log:
        return stored_values_at(log, places, width)


def _ids(folder: Path, everybody: Everybody | None, units: Ints) -> list[str]:
    with open_log(folder, checked=False) as log:
        return log.ids((everybody.kept[units] if everybody else units).tolist())


def analyze_study(
    folder: Path,
    options: AnalysisSpec,
    outputs: Outputs,
    other: Table | None,
    read: ReadOptions | None,
) -> Analysis:
    with open_log(folder) as log:
        plan = log.plan
        if plan.goal == BEST:
            require_plain(options)
        stored = StoredPopulation(folder, plan)
        status, to_come = status_of(log), awaited(log)
        (interval, why), ended = interval_earned(log), has_ended(log)
        confirmed = log.named({n: e.doubts.texts("confirmed") for n, e in log.outcomes.items()})
        enrolled = enrolled_in(log, Units.of(log), stored.encoding.width)
    if "level" not in options.stated():
        options = replace(options, level=plan.level)
    conduct = Conduct(
        interval,
        not status.decision.stop,
        {"still pending": status.pending, "withdrawn": status.withdrawn},
        tuple(filter(None, [why, _ON_PAST if plan.past else None])),
        status.warnings,
        guardrail_looks=status.guardrail_looks,
        awaited=to_come,
        decision=status.decision,
    )
    data = data_of(stored, plan, enrolled, partial(_read_again, folder))
    ids = partial(_ids, folder, data.everybody)
    data = replace(
        data,
        conduct=conduct,
        column=lambda name, at: column_of(name, plan, ids(at), other, read),
    )
    analyst = analyst_for(with_looks(data, status.looks), options)
    try:
        with one_thread():
            analyst.require_outcomes()
    except NotApplicableError as error:
        guarded = f" {status.decision.why}".rstrip() if plan.guardrail else ""
        raise RaydesignError(
            f"{folder} cannot be analysed yet. {error} Record more outcomes.{guarded}"
        ) from None
    by_arm = zip(plan.labels, status.assigned_by_arm, strict=True)
    facts = {
        "Design": plan.design,
        "Population": f"{sum(plan.cell_sizes):,}",
        "Enrolled": f"{on_budget(status)}, in {status.batches:,} batches",
        "Arms": ", ".join(f"{label} (n = {count:,})" for label, count in by_arm),
    }
    if not ended:
        facts["Seed"] = "Left out until the study has ended, since it foretells the arms"
    origin = Origin(
        f"Study: {folder.resolve().name}",
        facts,
        (*plan.notes, *(f"Confirmed as right: {each.removesuffix(REMEDY)}" for each in confirmed)),
        plan.id_column,
        lambda policy: starmap(policy.of_rows, stored.in_order()),
        ReadOptions(**plan.read or {}),
        stored.cells_of,
        stored.grid.plane() if stored.encoding.width else None,
    )
    with one_thread():
        return outputs.written(analyst, origin, other)
