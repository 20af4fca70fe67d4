"""Read a past trial: its arms, outcome, features and any known truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from raydesign.core.errors import RaydesignError
from raydesign.core.rows import Rows
from raydesign.core.types import Floats, Ints, OutcomeType
from raydesign.data.arms import NO_ARM, OTHER_ARM, Arms
from raydesign.data.encoding import Encoding
from raydesign.data.table import Table
from raydesign.data.values import Column

LARGEST_OUTCOME = 1e100


@dataclass(frozen=True)
class TrialColumns:
    """By their names in the table."""

    treatment: str
    outcome: str
    features: tuple[str, ...]
    truth: tuple[str, ...] = ()

    @staticmethod
    def of(
        table: Table,
        treatment: str,
        outcome: str,
        features: Sequence[str] | None,
        truth: Sequence[str] | None,
    ) -> "TrialColumns":
        roles = [table.resolve(name) for name in (treatment, outcome, *(truth or ()))]
        if roles[0] in roles[1:] or roles[1] in roles[2:]:
            raise RaydesignError("The treatment, the outcome and the truth need different columns.")
        return TrialColumns(
            roles[0], roles[1], feature_names(table, features, roles), tuple(roles[2:])
        )

    @property
    def all(self) -> list[str]:
        return list(dict.fromkeys([self.treatment, self.outcome, *self.truth, *self.features]))


def feature_names(
    table: Table, chosen: Sequence[str] | None, taken: Sequence[str]
) -> tuple[str, ...]:
    """By default, every column without another role."""
    if chosen is None:
        return tuple(name for name in table.columns if name not in taken)
    names = tuple(dict.fromkeys(table.resolve(name) for name in chosen))
    for name in set(names) & set(taken):
        raise RaydesignError(f"The column {name!r} has another role, so it cannot be a feature.")
    return names


def outcomes_of(column: Column, outcome_type: OutcomeType) -> Floats:
    values = column.numbers("An outcome is a number, or yes or no.")
    for index in np.flatnonzero(impossible(values, outcome_type))[:1]:
        remedy = "0 or 1. For an amount, give --outcome-type continuous"
        raise RaydesignError(
            f"{column.where(index)}, but the outcome must be "
            f"{remedy if outcome_type == 'binary' else 'finite'}."
        )
    return values


def impossible(outcomes: Floats, outcome_type: OutcomeType) -> np.ndarray:
    if outcome_type == "binary":
        return np.asarray(~np.isnan(outcomes) & (outcomes != 0) & (outcomes != 1))
    return np.abs(outcomes) > LARGEST_OUTCOME


def infer_outcome_type(column: Column) -> OutcomeType:
    """A stray value among zeros and ones is taken for a mistake, and later reported as one."""
    values = outcomes_of(column, "continuous")
    known = values[~np.isnan(values)]
    if len(np.unique(known)) < 2:
        raise RaydesignError(f"{column.source}: the outcome {column.name!r} never varies.")
    strays = known[impossible(known, "binary")]
    few = (
        len(np.unique(strays)) == 1
        and (strays[0] < 0 or strays[0] > 8)
        and 1 in known
        and 0 in known
    )
    return "binary" if not len(strays) or few else "continuous"


@dataclass(frozen=True)
class CodedBatch:
    rows: Rows
    left_out: dict[str, int]
    """Rows by the reason why they are not used."""


@dataclass(frozen=True)
class TrialCoding:
    roles: TrialColumns
    arms: Arms
    outcome_type: OutcomeType
    encoding: Encoding

    def apply(self, batch: pa.Table, numbers: Ints, table: Table) -> CodedBatch:
        """`cell` is left at 0."""
        arm = self.arms.of(table.column(batch, numbers, self.roles.treatment))
        left_out = {"are in other arms": arm == OTHER_ARM, "have no arm": arm == NO_ARM}
        batch, numbers, arm = _only(arm >= 0, batch, numbers, arm)
        outcome = outcomes_of(table.column(batch, numbers, self.roles.outcome), self.outcome_type)
        known = ~np.isnan(outcome)
        for index, label in enumerate(self.arms.shown):
            left_out[f"in the arm {label!r} have no outcome"] = ~known & (arm == index)
        batch, numbers, arm = _only(known, batch, numbers, arm)
        truth = [self._truth(table.column(batch, numbers, name)) for name in self.roles.truth]
        rows = Rows(
            numbers,
            self.encoding.transform(batch, numbers, table),
            np.zeros(len(numbers), dtype=np.int32),
            arm,
            outcome[known],
            np.column_stack(truth) if truth else None,
        )
        counts = {reason: int(which.sum()) for reason, which in left_out.items()}
        return CodedBatch(rows, {reason: count for reason, count in counts.items() if count})

    def _truth(self, column: Column) -> Floats:
        values = column.numbers()
        binary = self.outcome_type == "binary"
        valid = (values >= 0) & (values <= 1) if binary else np.isfinite(values)
        for index in np.flatnonzero(~valid)[:1]:
            wanted = "a rate from 0 to 1" if binary else "a finite number"
            raise RaydesignError(f"{column.where(index)}, but a true mean must be {wanted}.")
        return values


def _only(
    kept: np.ndarray, batch: pa.Table, numbers: Ints, arm: Ints
) -> tuple[pa.Table, Ints, Ints]:
    return (batch, numbers, arm) if kept.all() else (batch.filter(kept), numbers[kept], arm[kept])
