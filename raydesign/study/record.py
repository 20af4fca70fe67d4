"""Enter outcomes. A file is taken whole or refused whole."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from raydesign.columns.values import loose
from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.sample import type_of
from raydesign.study.entering import Entering
from raydesign.study.export import (
    Export,
    ExportReader,
    InPopulation,
    RecordOptions,
    other_columns,
    refuse_if_any,
)
from raydesign.study.export_checks import ExportChecks
from raydesign.study.further_type import plan_for
from raydesign.study.log import Log, Plan
from raydesign.study.recorded import INTENTION_TO_TREAT, Recorded, about
from raydesign.tables.table import Table

logger = logging.getLogger("raydesign")


def _reader(
    log: Log, table: Table, terms: RecordOptions, in_population: InPopulation
) -> ExportReader:
    how = terms.ignore_unenrolled, not terms.confirm, terms.combine is not None
    return ExportReader(table, log.plan.id_column, log.units(), in_population, *how)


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
    export = _reader(log, table, terms, in_population).read(())
    refuse_if_any(export, terms.ignore_unenrolled, [])
    places, left, warnings = dict.fromkeys(export.places.tolist()), set[int](), []
    for name in names:
        units = (events := log.outcomes[name]).units()
        leaving = [place for place in places if units[place].last_event != "withdrawal"]
        remarks = dict.fromkeys(leaving, "".join(export.ignoring))
        events.add([(place, "withdrawal", None) for place in leaving], remarks)
        ExportChecks(log, name, units, export, terms.confirm).withdrew(leaving)
        left.update(leaving)
        # Those whom a treatment drives away are the very ones that a guardrail is there to count.
        lost = sum(units[place].outcome is not None for place in leaving)
        if lost and name in log.plan.margins and len(names) > 1:
            warnings.append(
                f"{lost:,} of them had a value for the guardrail {name!r}, which now counts as"
                " missing. If it is still true, record it again with `correct`. `outcome` withdraws"
                " people from one outcome alone."
            )
    for warning in warnings:
        logger.warning(warning)
    which = [f"Only from {names[0]!r}."] if len(names) < len(log.outcomes) else []
    return Recorded(
        *(0, 0, len(left), len(export.places) - len(left), 0),
        ignored=export.unknown_ids.count,
        summary=(*which, INTENTION_TO_TREAT) if left else (),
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
    return np.array([u.outcome for u in log.outcomes[name].units() if u.outcome is not None])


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
    plan, reader = log.plan, _reader(log, table, terms, in_population)
    id_name, columns = table.resolve(plan.id_column), _columns(log, table, terms)
    taken = [id_name, *filter(None, columns.values())]
    if id_name in taken[1:]:
        raise RaydesignError("The id and the outcome need different columns.")
    taken += table.columns_like(plan.further)
    export = reader.read([*filter(None, columns.values())], other_columns(table, taken))
    if len(columns) > 1 and terms.rest is not None and len(export.places):
        columns = _with_values(export, columns)
    enterings: dict[str, Entering] = {}
    for name, column_name in columns.items():
        events, own = log.outcomes[name], plan
        units = events.units() if events.is_further else reader.units
        checks = ExportChecks(log, name, units, export, terms.confirm, column_name)
        checks.on_arms(taken)
        with _naming(events.label):
            column = None if column_name is None else export.column(column_name)
            if events.is_further:
                own = plan_for(name, plan, column, _known(log, name), terms)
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
