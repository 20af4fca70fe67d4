"""Predicted uplift, rank and decision for a table of any size, holding one number for each row."""

import copy
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa

from raydesign.analysis.sparing import Sparing
from raydesign.checks.duplicates import repeated_ids
from raydesign.checks.features import FeatureCheck
from raydesign.checks.profile import Profile
from raydesign.columns.costs import cost_values
from raydesign.columns.encoding import Encoding
from raydesign.columns.ids import ids_of
from raydesign.columns.values import loose
from raydesign.core.errors import RaydesignError
from raydesign.core.rows import Rows
from raydesign.core.types import Bools, Floats, Ints
from raydesign.findings.answer import Allocation, Scored
from raydesign.inference.policy import (
    advised,
    allowed,
    best_arm,
    best_treatment,
    own,
    rationing_of,
    total,
    within_budget,
)
from raydesign.learners.fitting import FittedUplift
from raydesign.spec.study import StudySpec
from raydesign.tables.contents import Piece
from raydesign.tables.survey import Mapper, starts_of, without_rows
from raydesign.tables.table import Table, numbered
from raydesign.tables.writing import Write

_OF_ANALYSIS = ("the analysis", "The scores may be off.")


def find_id_column(table: Table, spec: StudySpec, taken: Sequence[str] = ()) -> str | None:
    """A column called id serves by default. Without one, units go by their row number."""
    usual = next((name for name in table.columns if loose(name) == "id"), None)
    found = table.resolve(spec.id) if spec.id else usual
    taken = [*taken, "uplift", "rank", "treat", *(f"uplift_{arm}" for arm in spec.arms or ())]
    if found and loose(found) in map(loose, taken):
        raise RaydesignError(
            f"The id column cannot be called {found!r}, which raydesign's own files use."
        )
    return found


def with_id(table: Table, id_column: str, columns: Sequence[str]) -> list[str]:
    """The id "row" is the row's number, unless the table has such a column."""
    numbered = id_column == "row" and "row" not in table.columns
    names = (columns or table.columns[:1]) if numbered else [*columns, id_column]
    return list(dict.fromkeys(map(table.resolve, names)))


def ids_in(batch: pa.Table, numbers: Ints, table: Table, id_column: str) -> pa.Array:
    if id_column == "row" and "row" not in table.columns:
        return pa.array(numbers + 1).cast(pa.string())
    return ids_of(table.column(batch, numbers, id_column))


class Predicted(NamedTuple):
    ids: pa.Array
    gains: Floats
    costs: Floats | None
    """The columns that hold them."""
    barred: Bools | None = None
    """The treatments that a guardrail keeps from each row."""


@dataclass(frozen=True)
class FittedPolicy:
    """All that it takes to score a row."""

    spec: StudySpec
    id_column: str
    encoding: Encoding
    profiles: Sequence[Profile]
    """Of the features, in the population that was analysed."""
    gains: FittedUplift
    arm: int | None
    """The one that is advised for all whom `spend` allows, or None to follow the model."""
    spend: float | None
    cells_of: Callable[[Floats], Ints] | None = None
    saved_rationing: int | None = None
    sparing: Sparing | None = None

    @property
    def rationing(self) -> int | None:
        """Decides who gets an `arm` that `spend` cannot buy for all, and tells nothing of a study's
        seed. None where there is no such draw."""
        if not self.arm or self.spend is None:
            return None
        saved = self.saved_rationing
        return rationing_of(self.spec.seed) if saved is None else saved

    def of_rows(self, ids: pa.Array, rows: Rows) -> Predicted:
        barred = self.sparing.barred(rows.features, rows.cell) if self.sparing else None
        # A study's rows end with any costs of enrolment, which play no part in a rollout.
        priced = len(self.spec.costs.columns)
        costs = rows.costs[:, :priced] if priced and rows.costs is not None else None
        return Predicted(ids, self.gains(rows.features, rows.cell), costs, barred)

    def columns_in(self, table: Table) -> list[str]:
        return with_id(table, self.id_column, (*self.encoding.columns, *self.spec.costs.columns))

    def of_batch(self, batch: pa.Table, numbers: Ints, table: Table) -> Predicted:
        source, spec = (batch, numbers, table), self.spec
        ids = ids_in(*source, self.id_column)
        costs = cost_values(spec.costs.columns, *source, spec.direction.is_binary)
        features = self.encoding.transform(*source)
        cells = self.cells_of(features) if self.cells_of else np.zeros(len(ids), np.int32)
        return self.of_rows(ids, Rows(numbers, features, cells, costs=costs))

    def of_table(
        self, table: Table, warnings: list[str] | None, mapper: Mapper = starmap
    ) -> Iterator[Predicted]:
        """Given `warnings`, the table is of other people, and is checked against those analysed: at
        the end it adds to them, or refuses a table that is unlike."""
        check = (
            None if warnings is None else FeatureCheck(self.encoding, self.profiles, *_OF_ANALYSIS)
        )
        if mapper is starmap or len(table.pieces) == 1:
            yield from self._of_batches(table.batches(self.columns_in(table)), table, check)
        else:
            calls = zip(table.pieces, starts_of(table, mapper), strict=True)
            light, blank = without_rows(table), copy.deepcopy(check)
            for found, its_check in mapper(
                self._of_piece, ((*each, light, blank) for each in calls)
            ):
                yield from found
                check = check and check.merged(its_check)
        if check and warnings is not None:
            check.require_known_labels(table.name)
            warnings += [*table.notes, *check.warnings(table)]
            for rows, numbers in check.sample.parts:
                ids = ids_in(rows, numbers, table, self.id_column)
                warnings += repeated_ids(ids, numbers, table.name)

    def _of_batches(
        self, batches: Iterable[tuple[pa.Table, Ints]], table: Table, check: FeatureCheck | None
    ) -> Iterator[Predicted]:
        for batch, numbers in batches:
            yield self.of_batch(batch, numbers, table)
            if check:
                check.add(batch, numbers, table)

    def _of_piece(
        self, piece: Piece, start: int, table: Table, check: FeatureCheck | None
    ) -> tuple[list[Predicted], FeatureCheck | None]:
        batches = numbered(piece, start, self.columns_in(table))
        return list(self._of_batches(batches, table, check)), check

    @property
    def schema(self) -> pa.Schema:
        labels = self.spec.labels
        each = [f"uplift_{label}" for label in labels[1:]] if len(labels) > 2 else []
        columns = {self.id_column: "string", "uplift": "float32", "rank": "int64", "treat": "int8"}
        last = "advised_action" if self.id_column == "action" else "action"
        return pa.schema(columns | dict.fromkeys(each, "float32") | {last: "int8"})


class Scores:
    """Ranks and a budget need every score, so predictions wait in a file for a second pass."""

    def __init__(
        self, policy: FittedPolicy, predicted: Iterable[Predicted], file: IO[bytes]
    ) -> None:
        self._policy, self._file, self._spend = policy, file, policy.spend
        self._treatments = len(policy.spec.labels) - 1
        schema = pa.schema({"ids": pa.string(), "values": pa.large_list(pa.float32())})
        self._rows, self._given = 0, np.zeros(self._treatments + 1, np.int64)
        with pa.ipc.new_stream(file, schema) as writer:
            for ids, gains, *others in (each for each in predicted if len(each.ids)):
                present = [each for each in others if each is not None]
                values = np.hstack([gains, *present]) if present else gains
                ends = np.arange(0, values.size + 1, values.shape[1])
                writer.write_batch(
                    pa.record_batch(
                        [ids, pa.LargeListArray.from_arrays(ends, values.ravel())], schema
                    )
                )
                self._rows += len(ids)

    def _gathered(self, width: int, of: Callable[[Predicted], Floats]) -> Floats:
        whole, start = np.empty((self._rows, width), np.float32), 0
        for each in self._kept():
            whole[start : (start := start + len(each.ids))] = of(each).reshape(-1, width)
        return whole

    def _costs(self, columns: Floats | None, rows: int) -> Floats:
        return self._policy.spec.costs.of(columns, rows)[:, 1:]

    def _kept(self) -> Iterator[Predicted]:
        self._file.seek(0)
        for batch in pa.ipc.open_stream(self._file):
            values = batch["values"].values.to_numpy().reshape(len(batch), -1)
            ends = np.cumsum([self._treatments, len(self._policy.spec.costs.columns)])
            gains, costs, barred = np.hsplit(values, ends)
            yield Predicted(
                batch["ids"],
                gains,
                costs if costs.size else None,
                barred > 0 if barred.size else None,
            )

    @cached_property
    def _within_budget(self) -> tuple[Ints, Ints, Allocation]:
        """Everybody's `treat` and `action`."""
        assert self._spend is not None
        spec, rows, priced = self._policy.spec, self._rows, len(self._policy.spec.costs.columns)
        gains = self._gathered(self._treatments, lambda each: allowed(each.gains, each.barred))
        columns = self._gathered(priced, lambda each: np.asarray(each.costs)) if priced else None
        costs = self._costs(columns, rows)
        treat, units = within_budget(gains, costs, self._spend), max(rows, 1)
        np.nan_to_num(gains, copy=False, neginf=0)
        gain, spend = (total(each, treat) / units for each in (gains, costs))
        shares = {
            label: float(np.sum(treat == arm)) / units for arm, label in enumerate(spec.labels)
        }
        action = advised(self._policy.arm, treat, costs, self._spend, self._policy.rationing)
        return treat, action, Allocation(self._spend, spend, gain - spend, shares)

    @property
    def allocation(self) -> Allocation | None:
        return None if self._spend is None else self._within_budget[2]

    def tables(self) -> Iterator[pa.Table]:
        """In the order of the source. Rank 1 gains most, and equal scores share a rank."""
        policy, block, turn = self._policy, slice(0, 0), self._policy.spec.direction.effects
        whole = None if self._spend is None else self._within_budget
        ordered = self._gathered(1, self._best_gains).ravel()
        ordered.sort()
        for predicted in self._kept():
            ids, gains, columns, barred = predicted
            costs, block = self._costs(columns, len(ids)), slice(block.stop, block.stop + len(ids))
            treat = whole[0][block] if whole else best_arm(allowed(gains, barred), costs)
            action = whole[1][block] if whole else advised(policy.arm, treat, costs, None, None)
            self._given += np.bincount(action, minlength=len(self._given))
            # A search in order stays in cache.
            order = np.argsort(best := self._best_gains(predicted))
            rank = np.empty(len(ids), np.int64)
            rank[order] = 1 + len(ordered) - np.searchsorted(ordered, best[order], "right")
            each = list(turn(gains).T) if self._treatments > 1 else []
            yield pa.table([ids, turn(best), rank, treat, *each, action], schema=policy.schema)

    def scored(self, source: str) -> Scored:
        """Once `tables` has been read."""
        shares = (self._given / max(self._rows, 1)).tolist()
        return Scored(source, self._rows, dict(zip(self._policy.spec.labels, shares, strict=True)))

    def _best_gains(self, each: Predicted) -> Floats:
        """From each unit's best treatment net of cost, whatever the budget."""
        return own(each.gains, best_treatment(each.gains - self._costs(each.costs, len(each.ids))))


def write_scores(
    policy: FittedPolicy, predicted: Iterable[Predicted], write: Write | None, source: str = ""
) -> tuple[Allocation | None, Scored]:
    with tempfile.TemporaryFile() as file:
        scores = Scores(policy, predicted, file)
        if write:
            for rows in scores.tables():
                write(rows)
        return scores.allocation, scores.scored(source)
