"""Read an export of outcomes: which of its rows are the enrolled's, and what each says."""

import contextlib
import math
import statistics
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from raydesign.checks.assignment import names_arms
from raydesign.checks.outcomes import names_a_unit
from raydesign.columns.ids import ids_of
from raydesign.columns.matching import KnownIds
from raydesign.columns.outcomes import Event
from raydesign.columns.values import Column, Reading
from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.types import Ints
from raydesign.study.events import Enrolled
from raydesign.study.log import Plan
from raydesign.tables.table import Table, joined

InPopulation = Callable[[Collection[str]], set[str]]
"""Those of some ids that the study's population has, spelt just so."""
_MOST_NAMED, _MOST_OTHER_COLUMNS = 10, 30
_AFFIXED = (
    "Ids seem to have gained or lost a prefix or a suffix: {!r} would be {!r}. Write them as the"
    " study has them or, if they are other people's, give `confirm` with `ignore_unenrolled`."
)
COMBINATIONS: dict[str, Callable[[Sequence[float]], float]] = {
    "sum": math.fsum,
    "mean": statistics.fmean,
    "max": max,
}


@dataclass(frozen=True)
class RecordOptions:
    """How a file is to be understood. `Study.record` explains each."""

    outcome: str | None = None
    correct: bool = False
    rest: str | float | None = None
    batch: int | None = None
    combine: str | None = None
    ignore_unenrolled: bool = False
    confirm: bool = False

    def __post_init__(self) -> None:
        if self.combine not in (None, *COMBINATIONS):
            known = suggest(str(self.combine), COMBINATIONS)
            raise RaydesignError(f"Unknown `combine`: {self.combine!r}. {known}")
        if self.batch is not None and self.rest is None:
            raise RaydesignError("`batch` says whom `rest` is for, so it needs `rest`.")


class _Suspect(NamedTuple):
    row: int
    text: str
    why: str
    affixed: int | None
    """The place of the unit whose id it is but for a prefix or a suffix."""


@dataclass(frozen=True)
class UnknownIds:
    """Rows whose id is not an enrolled unit's."""

    count: int
    first: list[tuple[int, str]]
    """Row numbers and ids. If any id seems damaged, only such."""
    damage: str | None
    damaged: int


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

    @property
    def ignoring(self) -> list[str]:
        """The remark for the log, if one is due."""
        count = self.unknown_ids.count
        return [f"{count:,} unenrolled row(s) ignored"] if count else []


@dataclass(frozen=True)
class ExportReader:
    """Other people's rows are only counted, so the export may be of any size."""

    table: Table
    id_name: str
    units: Sequence[Enrolled]
    in_population: InPopulation
    blanks: bool
    """Whether a row may lack an id."""
    affixes: bool
    """Whether to look for enrolled ids within unknown ones."""
    repeats: bool = False
    """Whether a unit may have several rows."""

    def read(self, columns: Sequence[str], others: Sequence[str] = ()) -> Export:
        """`others` are of interest only if they can be read."""
        if others:
            with contextlib.suppress(RaydesignError):
                return self.read([*columns, *others])
        names = list(dict.fromkeys(map(self.table.resolve, (self.id_name, *columns))))
        known = KnownIds([unit.id for unit in self.units])
        nothing: Ints = np.zeros(0, np.int64)
        parts, numbers, places = [], [nothing], [nothing]
        count, first, suspects = 0, list[tuple[int, str]](), list[_Suspect]()
        for batch, rows in self.table.batches(names):
            ids = ids_of(self.table.column(batch, rows, self.id_name), blanks=self.blanks)
            if np.any((place := known.exactly(ids)) < 0):
                place, own_suspects = self._inexactly(known, ids, rows, place)
                unknown = np.flatnonzero(place < 0)
                count, suspects = count + len(unknown), suspects + own_suspects
                first += [
                    (int(rows[i]), ids[i].as_py()) for i in unknown[: _MOST_NAMED - len(first)]
                ]
                batch = batch.filter(place >= 0)
            parts.append(batch)
            numbers.append(rows[place >= 0])
            places.append(place[place >= 0])
        listed = np.concatenate(places)
        # Who has a row under the id itself has not been missed.
        present = set[int]() if self.repeats or not suspects else set(listed.tolist())
        if suspects := [each for each in suspects if each.affixed not in present]:
            first = [(each.row, each.text) for each in suspects[:_MOST_NAMED]]
        empty = () if parts else [pa.table(dict.fromkeys(names, pa.array([], pa.string())))]
        unknown_ids = UnknownIds(count, first, suspects[0].why if suspects else None, len(suspects))
        return Export(
            self.table, joined([*parts, *empty]), np.concatenate(numbers), listed, unknown_ids
        )

    def _inexactly(
        self, known: KnownIds, ids: pa.Array, rows: Ints, exact: Ints
    ) -> tuple[Ints, list[_Suspect]]:
        place, damaged = known.respelt_or_damaged(ids, exact)
        affixed = known.with_affixes(ids.filter(place < 0)) if self.affixes else {}
        affixed = {text: at for text, at in affixed.items() if text not in damaged}
        damaged |= {t: _AFFIXED.format(t[:60], self.units[at].id[:60]) for t, at in affixed.items()}
        # The population may have both 7 and 007, and then each is itself.
        others = self.in_population({*ids.filter((exact < 0) & (place >= 0)).to_pylist(), *damaged})
        place[(exact < 0) & _among(ids, others)] = -1
        chosen = np.flatnonzero(_among(ids, damaged.keys() - others))
        each = zip(rows[chosen].tolist(), ids.take(chosen).to_pylist(), strict=True)
        return place, [_Suspect(row, text, damaged[text], affixed.get(text)) for row, text in each]


def _among(ids: pa.Array, chosen: Collection[str]) -> np.ndarray:
    return KnownIds(list(chosen)).exactly(ids) >= 0 if chosen else np.zeros(len(ids), bool)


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


def other_columns(table: Table, taken: Collection[str]) -> list[str]:
    """Those to look into for arms, currencies and copies. Of very many, the likeliest."""
    others = [name for name in table.columns if name not in taken]
    others.sort(key=lambda name: not (names_arms(name) or names_a_unit(name)))
    return others[:_MOST_OTHER_COLUMNS]


def refuse_if_any(export: Export, ignoring: bool, problems: list[tuple[int, str, str]]) -> None:
    """Each problem is a row's number, its id and what is wrong."""
    unknown_ids, total = export.unknown_ids, len(problems)
    unknown, closing = "was never assigned", unknown_ids.damage
    if unknown_ids.count and not ignoring:
        total += unknown_ids.count
        unknown += " (`ignore_unenrolled` passes over such rows)" if not closing else ""
    elif unknown_ids.damage:
        total += unknown_ids.damaged
    elif unknown_ids.count and not len(export.places):
        total += unknown_ids.count
        closing = "No id in the file is enrolled. Check that it has the study's ids."
    if not total:
        return
    if total > len(problems):
        problems = [*problems, *((*each, unknown) for each in unknown_ids.first)]
    named = sorted(problems)[:_MOST_NAMED]
    lines = [f"  data row {row + 1:,}: {text[:60]!r} {problem}" for row, text, problem in named]
    lines += [f"  and {total - len(named):,} more"] if total > len(named) else []
    lines += filter(None, [closing])
    raise RaydesignError("\n".join([f"Nothing was recorded from {export.table.name}:", *lines]))
