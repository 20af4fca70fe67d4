"""Find the rows of the enrolled in an export, and keep only the columns that are needed."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from raydesign.checks.assignment import names_arms, too_varied
from raydesign.checks.outcomes import names_a_unit
from raydesign.columns.ids import ids_of
from raydesign.columns.matching import Damage, KnownIds
from raydesign.core.errors import RaydesignError
from raydesign.core.types import Ints
from raydesign.study.export import MOST_NAMED, Export, RecordOptions, UnknownIds
from raydesign.study.log import Plan
from raydesign.tables.limits import BATCH_BYTES
from raydesign.tables.table import Table, joined

InPopulation = Callable[[pa.Array], pa.Array]
"""Those of some ids that the study's population has, spelt just so."""
_MOST_OTHER_COLUMNS = 30
_AFFIXED = (
    "Ids seem to have gained or lost a prefix or a suffix: {!r} would be {!r}. Write them as the"
    " study has them or, if they are other people's, give `confirm` with `ignore_unenrolled`."
)


class _Suspects(NamedTuple):
    """Rows whose id may be a unit's that has been damaged, or has a prefix or a suffix."""

    rows: Ints
    ids: pa.Array
    damage: Damage
    affixed: Ints
    """The place of the unit whose id it is but for a prefix or a suffix, or -1."""

    def why(self, index: int, known: pa.Array) -> str:
        text, place = self.ids[index].as_py()[:60], self.damage.place[index]
        if place < 0:
            return _AFFIXED.format(text, known[self.affixed[index]].as_py()[:60])
        example = f"{text!r} would be {known[place].as_py()[:60]!r}"
        return self.damage.sentence(index).format(example)


class _Batch(NamedTuple):
    values: pa.Table
    rows: Ints
    ids: pa.Array


@dataclass(frozen=True)
class ExportReader:
    """Other people's rows are only counted, so the export may be of any size."""

    table: Table
    plan: Plan
    ids: pa.Array
    """Of the enrolled, by place."""
    in_population: InPopulation
    terms: RecordOptions

    def read(self, columns: Sequence[str], others: Sequence[str] = ()) -> Export:
        """`others` are of interest only if they can be read."""
        if others:
            with contextlib.suppress(RaydesignError):
                return self._read(columns, others)
        return self._read(columns, ())

    def _read(self, columns: Sequence[str], others: Sequence[str]) -> Export:
        id_name, known = self.table.resolve(self.plan.id_column), KnownIds(self.ids)
        names = list(dict.fromkeys(map(self.table.resolve, (id_name, *columns, *others))))
        spare = [id_name, *others] if columns else others
        nothing: Ints = np.zeros(0, np.int64)
        parts, numbers, places = list[pa.Table](), [nothing], [nothing]
        count, first, suspects = 0, list[tuple[int, str]](), list[_Suspects]()
        for group in self._groups(names):
            ids = pa.concat_arrays([batch.ids for batch in group])
            rows = np.concatenate([batch.rows for batch in group])
            if np.any((place := known.exactly(ids)) < 0):
                place, own_suspects = self._inexactly(known, ids, rows, place)
                unknown = np.flatnonzero(place < 0)
                count, suspects = count + len(unknown), [*suspects, own_suspects]
                first += _named(rows, ids, unknown[: MOST_NAMED - len(first)])
            ends = np.cumsum([len(batch.rows) for batch in group])
            for batch, kept in zip(group, np.split(place >= 0, ends[:-1]), strict=True):
                parts.append(batch.values if kept.all() else batch.values.filter(kept))
            numbers.append(rows[place >= 0])
            places.append(place[place >= 0])
            for name in self._of_no_use(parts, [n for n in names if n in spare]):
                names.remove(name)
            parts = [part.select(names) for part in parts]
        listed = np.concatenate(places)
        empty = () if parts else [pa.table(dict.fromkeys(names, pa.array([], pa.string())))]
        unknown_ids = self._unknown(count, first, suspects, listed)
        own = joined([*parts, *empty]), np.concatenate(numbers), listed
        return Export(self.table, *own, unknown_ids, self.ids)

    def _groups(self, names: Sequence[str]) -> Iterator[list[_Batch]]:
        """Matching goes through all the enrolled, so it is done for many batches at once. Those
        hold only the columns that are still in `names`."""
        group, blanks = list[_Batch](), self.terms.ignore_unenrolled
        for values, rows in self.table.batches(list(names)):
            ids = ids_of(self.table.column(values, rows, self.plan.id_column), blanks=blanks)
            group.append(_Batch(values.select(names), rows, ids))
            held = sum(each.values.nbytes + each.ids.nbytes for each in group)
            if 2 * sum(len(each.rows) for each in group) >= len(self.ids) or held > BATCH_BYTES:
                yield group
                group = []
        if group:
            yield group

    def _of_no_use(self, parts: Sequence[pa.Table], names: Sequence[str]) -> list[str]:
        """Those that the first rows show to hold neither arms nor currencies. Copies of rows that
        are added up are looked for in every column."""
        if self.terms.adds_up or (first := next(filter(len, parts), None)) is None:
            return []
        found = []
        for name in (name for name in names if not names_a_unit(name)):
            with contextlib.suppress(pa.ArrowNotImplementedError):  # Not all types can be counted.
                found += [name] if too_varied(first[name], len(self.plan.labels)) else []
        return found

    def _inexactly(
        self, known: KnownIds, ids: pa.Array, rows: Ints, exact: Ints
    ) -> tuple[Ints, _Suspects]:
        place, damage = known.respelt_or_damaged(ids, exact)
        affixed = np.full(len(ids), -1, np.int32)
        if not self.terms.confirm and np.any(place < 0):
            affixed[place < 0] = known.with_affixes(ids.filter(place < 0))
            affixed[damage.place >= 0] = -1
        suspected = (damage.place >= 0) | (affixed >= 0)
        # The population may have both 7 and 007, and then each is itself.
        if len(asked := np.flatnonzero(suspected | (place != exact))):
            texts = ids.take(asked)
            others = asked[KnownIds(self.in_population(texts)).exactly(texts) >= 0]
            place[others], suspected[others] = -1, False
        damage = Damage(*(each[suspected] for each in damage))
        return place, _Suspects(rows[suspected], ids.filter(suspected), damage, affixed[suspected])

    def _unknown(
        self, count: int, first: list[tuple[int, str]], suspects: list[_Suspects], listed: Ints
    ) -> UnknownIds:
        named, why, damaged = list[tuple[int, str]](), None, 0
        # Who has a row under the id itself has not been missed.
        present = listed[:0] if self.terms.combine else listed
        for each in suspects:
            if len(chosen := np.flatnonzero(~np.isin(each.affixed, present))):
                named += _named(each.rows, each.ids, chosen[: MOST_NAMED - len(named)])
                why, damaged = why or each.why(int(chosen[0]), self.ids), damaged + len(chosen)
        return UnknownIds(count, named or first, why, damaged)


def _named(rows: Ints, ids: pa.Array, chosen: Ints) -> list[tuple[int, str]]:
    return [(int(rows[index]), ids[index].as_py()) for index in chosen]


def other_columns(table: Table, taken: Collection[str]) -> list[str]:
    """Those to look into for arms, currencies and copies. Of very many, the likeliest."""
    others = [name for name in table.columns if name not in taken]
    others.sort(key=lambda name: not (names_arms(name) or names_a_unit(name)))
    return others[:_MOST_OTHER_COLUMNS]
