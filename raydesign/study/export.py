"""Read an export of outcomes: which of its rows are the enrolled's, and what each says."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from raydesign.columns.arms import arm_by_label
from raydesign.columns.ids import ids_of
from raydesign.columns.matching import KnownIds
from raydesign.columns.outcomes import Event
from raydesign.columns.values import Column, Reading, fold, loose
from raydesign.core.types import Ints
from raydesign.study.log import Enrolled, Plan
from raydesign.tables.table import Table, joined

InPopulation = Callable[[Collection[str]], set[str]]
"""Those of some ids that the study's population has, spelt just so."""
MOST_NAMED = 10
_ARM_NAMES = ("arm", "label", "treatment", "treated", "variant", "group")


@dataclass(frozen=True)
class UnknownIds:
    """Rows whose id is not an enrolled unit's."""

    count: int
    first: list[tuple[int, str]]
    """Row numbers and ids. If any id seems damaged, only such."""
    damage: str | None


@dataclass(frozen=True)
class Export:
    """The rows of enrolled units."""

    table: Table
    rows: pa.Table
    numbers: Ints
    places: Ints
    """Of each row's unit."""
    unknown_ids: UnknownIds

    def column(self, name: str) -> Column:
        return self.table.column(self.rows, self.numbers, name)


def read_export(
    table: Table,
    id_name: str,
    columns: Sequence[str],
    units: Sequence[Enrolled],
    in_population: InPopulation,
    blanks: bool,
) -> Export:
    """Other people's rows are only counted, so the export may be of any size."""
    names = list(dict.fromkeys(map(table.resolve, (id_name, *columns))))
    known = KnownIds([unit.id for unit in units])
    nothing: Ints = np.zeros(0, np.int64)
    parts, numbers, places = [], [nothing], [nothing]
    count, first, suspects = 0, list[tuple[int, str]](), list[tuple[int, str, str]]()
    for batch, rows in table.batches(names):
        ids = ids_of(table.column(batch, rows, id_name), blanks=blanks)
        if np.any(inexact := (place := known.exactly(ids)) < 0):
            place = known.respelt(ids)
            damaged = known.damaged(ids.filter(place < 0))
            # The population may have both 7 and 007, and then each is itself.
            others = in_population({*ids.filter(inexact & (place >= 0)).to_pylist(), *damaged})
            place[inexact & _among(ids, others)] = -1
            for index in np.flatnonzero(_among(ids, damaged.keys() - others))[:MOST_NAMED]:
                suspects.append((int(rows[index]), text := ids[index].as_py(), damaged[text]))
            unknown = np.flatnonzero(place < 0)
            count += len(unknown)
            first += [(int(rows[i]), ids[i].as_py()) for i in unknown[: MOST_NAMED - len(first)]]
            batch = batch.filter(place >= 0)
        parts.append(batch)
        numbers.append(rows[place >= 0])
        places.append(place[place >= 0])
    if suspects:
        first = [(row, text) for row, text, _ in suspects[:MOST_NAMED]]
    found = joined(parts) if parts else pa.table(dict.fromkeys(names, pa.array([], pa.string())))
    unknown_ids = UnknownIds(count, first, suspects[0][2] if suspects else None)
    return Export(table, found, np.concatenate(numbers), np.concatenate(places), unknown_ids)


def _among(ids: pa.Array, chosen: Collection[str]) -> np.ndarray:
    return KnownIds(list(chosen)).exactly(ids) >= 0


def outcomes_in(column: Column, plan: Plan) -> tuple[list[float | None], Event | None]:
    """NaN for a blank. None for what is no number, so that all such rows can be named together."""
    if plan.event is not None:
        event = Event(plan.event).settled_by(column)
        return list(event.of(column).tolist()), event
    if column.plain_numbers() is not None:
        return list(column.numbers().tolist()), None
    answers = plan.outcome_type == "binary" or column.allows_answers
    parsed, places = column.parse_distinct(column.number_parser(Reading(answers, own_mark=True)))
    codes = column.spelling.missing_numbers
    parsed = [math.nan if value in codes else value for value in parsed]
    return [parsed[place] for place in places.tolist()], None


def arm_columns(table: Table, taken: Collection[str]) -> list[str]:
    return [name for name in table.columns if loose(name) in _ARM_NAMES and name not in taken]


def arm_warning(column: Column, assigned: Ints, plan: Plan) -> str | None:
    """Where a column that seems to hold the arms contradicts the log."""
    stated = None if column.is_nested else _stated_arms(column, assigned, plan)
    if stated is None or not len(differing := np.flatnonzero((stated >= 0) & (stated != assigned))):
        return None
    first = differing[0]
    return (
        f"In {len(differing):,} of {len(assigned):,} rows, the arm is not the one that was "
        f"assigned. {column.where(first)}, and the log has {assigned[first]} "
        f"({plan.labels[assigned[first]]}). Outcomes count for the arm that was assigned. Check "
        "that the right people were treated, and that the ids are right."
    )


def _stated_arms(column: Column, assigned: Ints, plan: Plan) -> Ints | None:
    """-1 for a blank. None if the column is about something else."""
    spelling, (texts, places) = column.spelling, column.distinct
    named = {fold(label): arm for arm, label in enumerate(plan.labels)}
    numbered = {str(arm): arm for arm in range(len(plan.labels))}
    given = {text for text in map(fold, texts) if text in named or not spelling.is_missing(text)}
    ways: list[Callable[[str], int | None]] = [named.get]
    if loose(column.name) in ("arm", "treatment", "treated", "variant"):
        # Arms may be called 1 and 2, and `assign` writes their numbers under `arm`.
        ways.append(lambda text: numbered.get(spelling.label(text)))
        ways.append(lambda text: named.get(spelling.label(text)))
        if len(plan.labels) == 2:
            ways.append(lambda text: arm_by_label(spelling.label(text)))
    readings = [
        np.array([way(text) if text in given else -1 for text in map(fold, texts)], np.int64)[
            places
        ]
        for way in ways
        if all(way(text) is not None for text in given)
    ]
    if readings:
        return min(readings, key=lambda stated: np.count_nonzero(stated != assigned))
    if loose(column.name) != "arm":
        return None
    # Labels of the exporter's own, such as A and B, must at least keep to one arm each.
    pairs = Counter(zip(places.tolist(), assigned.tolist(), strict=True))
    commonest = {place: arm for (place, arm), _ in reversed(pairs.most_common())}
    arms = [commonest[place] if fold(text) in given else -1 for place, text in enumerate(texts)]
    return np.array(arms, np.int64)[places]
