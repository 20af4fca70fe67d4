"""The one reader of a finished trial: its arms, its outcome, and how it was randomised."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pyarrow as pa

from raydesign.columns.arms import Arms, all_arms, fit_arms, fit_named_arms
from raydesign.columns.encoding import Encoding
from raydesign.columns.kinds import fit_encoding
from raydesign.columns.leaks import leaks_in
from raydesign.columns.outcomes import fit_event, infer_outcome_type, outcomes_of, require_no_codes
from raydesign.columns.trial import ReadBatch, TrialColumns, TrialReader
from raydesign.columns.values import Column, Reading
from raydesign.core.arms import UNNAMED_ARMS, Costs
from raydesign.core.direction import Direction
from raydesign.core.types import Floats
from raydesign.data import balance_checks
from raydesign.inference.stratified import StratumTotals
from raydesign.spec.trial import TrialSpec
from raydesign.tables.contents import Piece
from raydesign.tables.survey import Mapper, Survey, survey
from raydesign.tables.table import Table, numbered

Spec = TypeVar("Spec", bound=TrialSpec)
_MOST_SPELLINGS = 1000
_ROWS_KEPT_APART = 500_000
_GROUPS = 500
"""A larger table's units are dealt into this many, so that the driver's memory stays flat."""


def roles_in(table: Table, spec: TrialSpec, truth: list[str] | None = None) -> TrialColumns:
    named = (spec.chosen_features, truth, spec.strata, spec.chance_columns, spec.unit)
    costs = Costs(tuple(spec.arm_costs or ())).columns
    return TrialColumns.of(table, spec.treatment, str(spec.outcome), *named, costs)


def with_arms_named(spec: Spec, table: Table) -> Spec:
    """In place of "all": control, and then every other label in the column, in order."""
    if not spec.takes_all_arms:
        return spec
    name, texts = table.resolve(str(spec.treatment)), dict[str, None]()
    for batch, numbers in table.batches([name]):
        texts |= dict.fromkeys(table.column(batch, numbers, name).distinct[0])
        if len(texts) > _MOST_SPELLINGS:
            break
    rows = pa.table({name: pa.array(list(texts), pa.string())})
    arms = all_arms(table.column(rows, np.arange(len(rows)), name), spec.control)
    (spec := replace(spec, arms=arms, control=None)).check()
    if len(set((spec.arm_costs or [0])[1:])) > 1:
        costs = ", ".join(map("{} {}".format, arms, spec.arm_costs or ()))
        logging.getLogger("raydesign").warning("Check the order of the arms' costs: %s.", costs)
    return spec


def _named_arms(column: Column, spec: TrialSpec) -> Arms:
    if spec.arms:
        return fit_named_arms(column, spec.arms)
    return fit_arms(column, spec.control, spec.treated)


@dataclass(frozen=True)
class Trial:
    """It has been counted whole, and a sample of its rows is at hand."""

    table: Table
    spec: TrialSpec
    survey: Survey
    reader: TrialReader
    totals: StratumTotals
    left_out: Counter[str]
    """Rows, by the reason."""
    sample: ReadBatch

    @staticmethod
    def read(
        table: Table,
        spec: TrialSpec,
        roles: TrialColumns,
        seed: int,
        mapper: Mapper,
        arms_of: Callable[[Column, TrialSpec], Arms] = _named_arms,
        keeps_missing: bool = False,
    ) -> "Trial":
        surveyed = survey(table, balance_checks.columns_to_survey(table, roles), seed, mapper)
        rows = (surveyed.sample, surveyed.numbers)
        arms = Arms(UNNAMED_ARMS[:1], UNNAMED_ARMS[:1], Reading())
        if roles.treatment:
            arms = arms_of(table.column(*rows, roles.treatment), spec)
        reader = TrialReader(roles, arms, Direction("binary"), keeps_missing=keeps_missing)
        reader = _fit_outcome(reader, spec, table, surveyed)
        groups = None if surveyed.rows <= _ROWS_KEPT_APART else _GROUPS
        found, left_out = list[StratumTotals](), Counter[str]()
        for parts, reasons in mapper(_count, surveyed.calls(table, reader, groups)):
            found = _merged(found + parts)
            left_out += reasons
        totals = found[0].comparable() if roles.strata else found[0]
        if roles.strata:
            reader = replace(reader, chances=found[0].chances)
            left_out["are in strata that lack an arm"] = int(np.sum(found[0].rows - totals.rows))
        return Trial(table, spec, surveyed, reader, totals, left_out, reader.read(*rows, table))

    def require_enough(self) -> None:
        reader = self.reader
        balance_checks.require_enough(self.totals, reader.roles, reader.arms.shown, self.table.name)

    def fit_encoding(self, required: bool = True) -> Encoding:
        source, spec = (self.sample.source, self.sample.rows.number, self.table), self.spec
        names, chosen = self.reader.roles.features, bool(spec.features)
        return fit_encoding(
            *source, names, chosen=chosen, categorical=spec.categorical or (), required=required
        )

    def encoded(self, encoding: Encoding) -> "Trial":
        features = encoding.transform(self.sample.source, self.sample.rows.number, self.table)
        return replace(self, sample=self.sample.having(features=features))

    def doubts(self, encoding: Encoding) -> tuple[str, ...]:
        """On its randomisation, once it is encoded. A clear fault is refused."""
        assumed = self.spec.assume_randomised
        return balance_checks.doubts_about(self.sample, encoding, self.reader, self.table, assumed)

    def notes(self, encoding: Encoding) -> list[str]:
        """On what was read, once it is encoded."""
        return [
            *self.table.notes,
            *(f"{n:,} rows {why} and were left out." for why, n in self.left_out.items() if n),
            *(f"The column {name!r} was left out: it {why}." for name, why in encoding.left_out),
            *encoding.notes,
        ]

    def leaks(self, encoding: Encoding) -> dict[str, str]:
        return leaks_in(self.sample.rows, encoding)


def _fit_outcome(reader: TrialReader, spec: TrialSpec, table: Table, rows: Survey) -> TrialReader:
    used = reader.arms_in(rows.sample, rows.numbers, table) >= 0
    column = table.column(rows.sample.filter(used), rows.numbers[used], reader.roles.outcome)
    event = None if spec.event is None else fit_event(column, spec.event)
    outcome_type = "binary" if event else spec.outcome_type or infer_outcome_type(column)
    values = _checked_values(column) if outcome_type == "continuous" else None
    Costs(tuple(spec.arm_costs or ())).require_fit_for(outcome_type == "binary")
    direction = Direction(outcome_type, spec.lower_is_better)
    return replace(reader, direction=direction, event=event, amounts=values)


def _checked_values(column: Column) -> Floats:
    """Few enough to send with every task."""
    values = outcomes_of(column, "continuous")
    require_no_codes(column, values, values)
    ordered = np.sort(values[~np.isnan(values)])
    return np.concatenate([ordered[:10], ordered[10:-10:100], ordered[10:][-10:]])


def _merged(parts: list[StratumTotals]) -> list[StratumTotals]:
    return [StratumTotals.merged(*parts)] if len(parts) > 1 else parts


def _count(
    piece: Piece, start: int, table: Table, reader: TrialReader, groups: int | None
) -> tuple[list[StratumTotals], Counter[str]]:
    found, left_out = list[StratumTotals](), Counter[str]()
    for batch, numbers in numbered(piece, start, reader.roles.without_features):
        read = reader.read(batch, numbers, table)
        found = _merged([*found, StratumTotals.of(read.rows, groups)])
        left_out.update(read.left_out)
    return found, left_out
