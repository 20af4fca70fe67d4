"""Read earlier outcomes in a population's own encoding: a pilot, a trial, or plain history."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from raydesign.columns.arms import Arms, fit_arms
from raydesign.columns.encoding import Encoding
from raydesign.columns.labels import reading_shown
from raydesign.columns.outcomes import fit_event, infer_outcome_type, outcomes_of, require_no_codes
from raydesign.columns.trial import feature_names
from raydesign.columns.values import Column, loose
from raydesign.core.direction import Direction
from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.prognosis import PrognosticModel
from raydesign.core.seeds import stream
from raydesign.core.threads import one_thread
from raydesign.core.types import Floats, Ints
from raydesign.distributed.survey import survey
from raydesign.inference.glm import mean_of
from raydesign.inference.prognosis import centred_within, fit_prognosis
from raydesign.spec.study import StudySpec
from raydesign.spec.trial import RandomisationSpec
from raydesign.tables.table import Table, open_table

_LEAST_ROWS = 20
_TOO_GOOD = 0.9
_FAR, _FAR_SHARE = 1.5, 0.9


def _find(table: Table, name: str) -> str | None:
    return next((column for column in table.columns if loose(column) == loose(name)), None)


@dataclass(frozen=True)
class PastFile:
    table: Table
    outcome: str
    treatment: str | None
    control: str | None
    treated: str | None

    @staticmethod
    def open(call: Mapping[str, Any], plan: StudySpec) -> "PastFile | None":
        """From a call's keywords. By default its columns are named as a study's own files are."""
        source, read, spec = call["past"], call["read"], RandomisationSpec.of(call)
        outcome, treatment, control, treated = (
            spec.outcome,
            spec.treatment,
            spec.control,
            spec.treated,
        )
        named = {"outcome": outcome, "treatment": treatment, "control": control, "treated": treated}
        given = [name for name, value in named.items() if value is not None]
        if source is None:
            if given:
                raise RaydesignError(f"`{given[0]}` describes the file `past`, which is not given.")
            return None
        if plan.design == "thompson":
            raise RaydesignError("The design 'thompson' takes `base_rates`, and no `past`.")
        table = open_table(source, read)
        table = table if table.location else replace(table, name="The past")
        if not (outcome := table.resolve(str(outcome)) if outcome else _find(table, "outcome")):
            raise RaydesignError(
                f"Name the outcome of {table.name} with `outcome`."
                f" {suggest('outcome', table.columns)}"
            )
        treatment = table.resolve(str(treatment)) if treatment else _find(table, "arm")
        if treatment == outcome:
            raise RaydesignError("`treatment` and `outcome` name the same column.")
        if (control, treated) != (None, None):
            if treatment is None:
                raise RaydesignError(f"`{given[-1]}` needs `treatment`, the past's column of arms.")
            if len(plan.labels) > 2:
                raise RaydesignError(
                    f"`{given[-1]}` is for two arms. With more, the past's labels are those of"
                    " `arms`."
                )
        labels = (None if label is None else str(label) for label in (control, treated))
        return PastFile(table, outcome, treatment, *labels)

    def own_columns(self, population: Table) -> list[str]:
        """Those of the population that hold the past's arms and outcomes."""
        names = filter(None, [self.outcome, self.treatment])
        return [found for name in names if (found := _find(population, name))]


def features_beside(
    past: PastFile | None, table: Table, chosen: Sequence[str] | None, id_column: str | None
) -> tuple[str, ...]:
    """As a feature, the past's outcome would predict itself."""
    own = past.own_columns(table) if past else []
    names = feature_names(table, chosen, [*filter(None, [id_column]), *own])
    if own:
        logging.getLogger("raydesign").warning(
            "Not used as features, since the past's outcome or arm goes by the same name: %s.",
            ", ".join(map(repr, own)),
        )
    return names


@dataclass(frozen=True)
class HistoricalData:
    """A sample of its rows. Outcomes are turned so that higher is better."""

    features: Floats
    arm: Ints
    outcome: Floats
    direction: Direction
    seed: int
    remarks: tuple[str, ...]

    @cached_property
    def fitted(self) -> tuple[PrognosticModel, Floats]:
        """With each row's score by a fit that never saw it."""
        rng = stream(self.seed, "prognosis")
        with one_thread():
            return fit_prognosis(
                self.features, self.arm, self.outcome, self.direction.is_binary, rng
            )

    @cached_property
    def residuals(self) -> Floats:
        """From predictions that never saw the row, centred in each arm."""
        prognosis, unseen = self.fitted
        errors = self.outcome - mean_of(prognosis.level + unseen, self.direction.is_binary)
        return centred_within(self.arm, errors)

    @property
    def explained(self) -> float:
        """The share of the outcome's variance within arms."""
        whole = centred_within(self.arm, self.outcome).var()
        return max(0.0, 1 - float(self.residuals.var() / whole)) if whole else 0.0

    @property
    def summary(self) -> str:
        if not self.fitted[0].heights.any():
            return f"In {len(self.arm):,} past rows, the features predict nothing that holds up."
        return (
            f"It starts from {len(self.arm):,} past rows, where the features explain"
            f" {self.explained:.1%} of the outcome. They are no evidence of the effect."
        )

    @property
    def notes(self) -> tuple[str, ...]:
        leak = (
            f"The features explain {self.explained:.0%} of the past's outcome. Check that none of"
            " them was measured after it."
        )
        return (*self.remarks, *([leak] if self.explained > _TOO_GOOD else []))


def read_past(past: PastFile, encoding: Encoding, usual: Floats, plan: StudySpec) -> HistoricalData:
    """`usual` has the population's mean of each encoded column, for the features that it lacks."""
    table, outcome_type = past.table, plan.outcome_type
    shared = {name: found for name in encoding.columns if (found := _find(table, name))}
    if not shared:
        raise RaydesignError(
            f"{table.name} has none of the population's features, such as"
            f" {encoding.columns[0]!r}. Add them to it, as they were before its outcome."
        )
    wanted = [past.outcome, *filter(None, [past.treatment]), *shared.values()]
    surveyed = survey(table, list(dict.fromkeys(wanted)), plan.seed)
    rows, numbers = surveyed.sample, surveyed.numbers
    arm: Ints = np.zeros(len(numbers), dtype=np.int64)
    if past.treatment:
        arm = _arms(table.column(rows, numbers, past.treatment), past, plan).astype(np.int64)
    rows, numbers, arm = rows.filter(arm >= 0), numbers[arm >= 0], arm[arm >= 0]
    column = table.column(rows, numbers, past.outcome)
    if plan.event is not None:
        outcome_type, outcome = "binary", fit_event(column, plan.event).of(column)
    else:
        outcome_type = outcome_type or infer_outcome_type(column)
        outcome = outcomes_of(column, outcome_type)
    if outcome_type == "continuous":
        require_no_codes(column, outcome, outcome)
    known = ~np.isnan(outcome)
    if known.sum() < _LEAST_ROWS or not np.ptp(outcome[known]):
        raise RaydesignError(
            f"{table.name} is no use as `past`: it needs {_LEAST_ROWS} outcomes that are not all"
            f" the same, and has {known.sum():,} in all."
        )
    features = np.tile(usual.astype(np.float32), (len(numbers), 1))
    for feature, span in encoding.spans():
        if feature.name in shared:
            values = table.column(rows, numbers, shared[feature.name])
            features[:, span] = np.column_stack(feature.encode(values))
    remarks = list(table.notes)
    if unlike := _unlike(encoding, features, usual):
        remarks.append(
            f"In the past, {', '.join(unlike[:5])} is far from what it is in the population. Check"
            " that its units and labels are the same."
        )
    if left_out := len(surveyed.numbers) - known.sum():
        remarks.append(
            f"{left_out / len(surveyed.numbers):.1%} of the past's rows have no outcome, or none of"
            " these arms, and were left out."
        )
    if lacking := [repr(name) for name in encoding.columns if name not in shared]:
        remarks.append(
            f"The past lacks {', '.join(lacking[:5])}{', ...' if len(lacking) > 5 else ''}."
        )
    direction = Direction(outcome_type, plan.lower_is_better)
    turned = direction.outcomes(outcome[known])
    return HistoricalData(features[known], arm[known], turned, direction, plan.seed, tuple(remarks))


def _unlike(encoding: Encoding, features: Floats, usual: Floats) -> list[str]:
    """Features whose mean has moved by deviations, or whose labels are mostly others."""
    gaps = np.abs(features.mean(axis=0) - usual)
    return [
        repr(feature.name)
        for feature, span in encoding.spans()
        if gaps[span].sum() > (_FAR_SHARE if feature.kind in ("categorical", "binary") else _FAR)
    ]


def _arms(column: Column, past: PastFile, plan: StudySpec) -> Ints:
    """By the study's labels, or by their numbers as `assign` writes them. It may lack some."""
    reading, count = reading_shown(column), len(plan.labels)
    if (past.control, past.treated) == (None, None):
        found = set(column.labels(reading)[0]) - {None}
        labels = tuple(reading.name(label, column.spelling) for label in plan.labels)
        if labels[0] in found and (len(found) == 1 or not found.isdisjoint(labels[1:])):
            return Arms(labels, plan.labels, reading).of(column)
        if "0" in found and found <= set(numbers := tuple(map(str, range(count)))):
            return Arms(numbers, plan.labels, reading).of(column)
        if count > 2:
            raise RaydesignError(
                f"{column.source}: column {column.name!r} needs {plan.labels[0]!r} and one of the"
                " other `arms`. Give them as the past spells them."
            )
    return fit_arms(column, past.control, past.treated).of(column)
