"""Enter outcomes. A file is taken whole or refused whole."""

import itertools
import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from raydesign.columns.values import loose
from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.sample import type_of
from raydesign.study.entering import Entering
from raydesign.study.export import Export, Problems, RecordOptions, refuse_if_any
from raydesign.study.export_checks import ExportChecks
from raydesign.study.export_reader import ExportReader, InPopulation, other_columns
from raydesign.study.further_type import plan_for
from raydesign.study.log import Log, Plan
from raydesign.study.recorded import INTENTION_TO_TREAT, Recorded, about
from raydesign.study.units import Units, ids_in, one_by_one, outcomes_of
from raydesign.tables.table import Table

logger = logging.getLogger("raydesign")


def _named(plan: Plan, text: str) -> str | None:
    """The outcome that a user means, whatever the case and the spaces."""
    return next((name for name in plan.outcome_names if loose(name) == loose(text)), None)


def withdraw(log: Log, table: Table, terms: RecordOptions, in_population: InPopulation) -> Recorded:
    names = log.plan.outcome_names
    if terms.outcome is not None and log.plan.further:
        if not (name := _named(log.plan, terms.outcome)):
            known = suggest(terms.outcome, names)
            raise RaydesignError(f"The study has no outcome {terms.outcome!r}. {known}")
        names = (name,)
    export = ExportReader(table, log.plan, ids_in(log), in_population, terms).read(())
    refuse_if_any(export, terms.ignore_unenrolled, Problems())
    enrolled, warnings = Units.of(log), []
    listed, left = enrolled.marking(export.places), enrolled.marking(())
    for name in names:
        events = log.outcomes[name]
        units = enrolled.with_outcome(events) if events.is_further else enrolled
        leaving = listed & (units.known | ~units.settled)
        events.add(
            ((place, "withdrawal", None) for (place,) in one_by_one(np.flatnonzero(leaving))),
            itertools.repeat("".join(export.ignoring), int(leaving.sum())),
        )
        ExportChecks(log, name, units, export, terms.confirm).withdrew(leaving)
        left |= leaving
        # Those whom a treatment drives away are the very ones that a guardrail is there to count.
        lost = np.count_nonzero(leaving & units.known)
        if lost and name in log.plan.margins and len(names) > 1:
            warnings.append(
                f"{lost:,} of them had a value for the guardrail {name!r}, which now counts as"
                " missing. If it is still true, record it again with `correct`. `outcome` withdraws"
                " people from one outcome alone."
            )
    for warning in warnings:
        logger.warning(warning)
    which = [f"Only from {names[0]!r}."] if len(names) < len(log.outcomes) else []
    count = int(left.sum())
    return Recorded(
        *(0, 0, count, len(export.places) - count, 0),
        ignored=export.unknown_ids.count,
        summary=(*which, INTENTION_TO_TREAT) if count else (),
        warnings=tuple(warnings),
    )


def _columns(log: Log, table: Table, terms: RecordOptions) -> dict[str, str | None]:
    """Of each outcome that the file is to give. A bare list of ids has none."""
    plan, asked = log.plan, str(terms.outcome)
    primary, name = plan.outcome_name, _named(plan, asked)
    # With a value for the rest, such a list can only be of those who had the other one.
    if len(table.columns) == 1 and terms.rest is not None:
        if plan.further and (name is None or asked == "outcome"):
            raise RaydesignError(
                f"Nothing was recorded. {table.name} has only ids, and the study has several"
                " outcomes. Give it a column of the outcome's name, or say which it lists, such as"
                f" `outcome={plan.further[0]!r}`."
            )
        if name in plan.further:
            if type_of(_known(log, name)) == "binary":
                return {name: None}
        elif plan.outcome_type == "binary":
            return {primary: None}
    if name in plan.further:
        return {name: table.resolve(name)}
    further = {each: table.resolve(each) for each in plan.further if table.columns_like([each])}
    if asked == "outcome":
        found = [each for each in (primary, "outcome") if table.columns_like([each])]
        if further and not found:
            return dict(further)
        if plan.further and not found:
            raise RaydesignError(
                f"{table.name} has no column for any of the study's outcomes:"
                f" {', '.join(map(repr, plan.outcome_names))}. Call each column by its outcome's"
                " name, or name the primary outcome's with `outcome`."
            )
        asked = found[0] if found else primary
    return {primary: table.resolve(asked), **further}


def _known(log: Log, name: str) -> np.ndarray:
    values, _ = outcomes_of(log.outcomes[name], log.enrolled())
    return values[~np.isnan(values)]


def _with_values(export: Export, columns: dict[str, str | None]) -> dict[str, str | None]:
    """`rest` must not fill an outcome whose column was left empty for later."""
    kept = {name: c for name, c in columns.items() if c is None or export.column(c).known}
    return kept or columns


@contextmanager
def _naming(label: str | None) -> Iterator[None]:
    try:
        yield
    except RaydesignError as error:
        if label is None:
            raise
        raise RaydesignError(about(label, str(error))) from error


def record(log: Log, table: Table, terms: RecordOptions, in_population: InPopulation) -> Recorded:
    plan = log.plan
    id_name, columns = table.resolve(plan.id_column), _columns(log, table, terms)
    taken = [id_name, *filter(None, columns.values())]
    if id_name in taken[1:]:
        raise RaydesignError("The id and the outcome need different columns.")
    taken += table.columns_like(plan.further)
    reader = ExportReader(table, plan, ids_in(log), in_population, terms)
    export = reader.read([*filter(None, columns.values())], other_columns(table, taken))
    if len(columns) > 1 and terms.rest is not None and len(export.places):
        columns = _with_values(export, columns)
    enrolled, enterings = Units.of(log), dict[str, Entering]()
    for name, column_name in columns.items():
        events, own = log.outcomes[name], plan
        units = enrolled.with_outcome(events) if events.is_further else enrolled
        checks = ExportChecks(log, name, units, export, terms.confirm, column_name)
        checks.on_arms(taken)
        with _naming(events.label):
            column = None if column_name is None else export.column(column_name)
            if events.is_further:
                own = plan_for(name, plan, column, units.outcome[units.known], terms)
            enterings[name] = Entering(events, own, units, export, terms, checks)
            enterings[name].take_rows(column)
    return _committed(log, enterings)


def _committed(log: Log, enterings: dict[str, Entering]) -> Recorded:
    listing, parts = [], {}
    for name, entering in enterings.items():
        with _naming(log.outcomes[name].label):
            listing += [name] if entering.lists_only_events() else []
            entering.take_rest()
    for name, entering in enterings.items():
        if listing and name not in listing:
            entering.doubt_rest(listing[0])
        parts[name] = entering.commit()
    recorded = Recorded.of(parts) if log.plan.names_outcomes else parts[log.plan.outcome_name]
    for warning in recorded.warnings:
        logger.warning(warning)
    return recorded
