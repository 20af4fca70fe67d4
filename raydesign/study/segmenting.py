"""Find each enrolled unit's segment, in a feature or in any other column of the population."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raydesign.columns.kinds import fit_encoding
from raydesign.columns.terms import Term, spellings_in, terms_of
from raydesign.columns.values import loose
from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.types import Floats, Ints
from raydesign.study.log import Plan
from raydesign.study.population import batches_with_ids
from raydesign.tables.locations import files_at
from raydesign.tables.options import ReadOptions
from raydesign.tables.table import Table, open_table


def segments_by(
    name: str,
    plan: Plan,
    terms: Sequence[Term],
    ids: Sequence[str],
    features: Floats,
    other: Table | None,
    read: ReadOptions | None,
) -> tuple[str, Ints, list[str]]:
    """The column's own name, each unit's segment, and the segments' names."""
    if not isinstance(name, str):
        raise RaydesignError(f"`by` takes the name of one column, not {name!r}.")
    exact_first = sorted(terms, key=lambda term: term.feature.name != name)
    for term in (each for each in exact_first if loose(each.feature.name) == loose(name)):
        return term.feature.name, *term.segments(features)
    table = other if other and loose(name) in map(loose, other.columns) else _source(plan, read)
    if table is None:
        known = suggest(name, [term.feature.name for term in terms])
        raise RaydesignError(
            f"`by`: {name!r} is not a feature, and the study's source is not at hand. {known}"
            " Or give a table that has the ids and this column as `population`."
        )
    rows, numbers = _enrolled_rows(table, name := table.resolve(name), plan, ids)
    try:
        encoding = fit_encoding(rows, numbers, table, [name], chosen=True)
    except RaydesignError as error:
        raise RaydesignError(f"`by` cannot divide the enrolled by {name!r}. {error}") from None
    (term,) = terms_of(encoding, spellings_in(encoding, rows, numbers, table))
    return name, *term.segments(encoding.transform(rows, numbers, table))


def _source(plan: Plan, read: ReadOptions | None) -> Table | None:
    if plan.population is None:
        return None
    try:
        files_at(plan.population)
    except RaydesignError:
        return None
    return open_table(plan.population, read)


def _enrolled_rows(
    table: Table, name: str, plan: Plan, ids: Sequence[str]
) -> tuple[pa.Table, Ints]:
    """In the order of `ids`, with their row numbers."""
    wanted, parts, numbers, places = pa.array(ids, pa.string()), [], [], [np.zeros(0, np.int32)]
    for own, batch, rows in batches_with_ids(table, plan, [name]):
        place = pc.index_in(own, wanted).fill_null(-1).to_numpy()
        parts.append(batch.select([name]).filter(place >= 0))
        numbers.append(rows[place >= 0])
        places.append(place[place >= 0])
    counts = np.bincount(found := np.concatenate(places), minlength=len(ids))
    for place in np.flatnonzero(counts != 1)[:1]:
        raise RaydesignError(
            f"`by` needs one row for each enrolled unit, and {table.name} has {counts[place]} for"
            f" the id {ids[place]!r}."
        )
    order = np.argsort(found)
    joined = pa.concat_tables(parts, promote_options="permissive")
    return joined.take(order), np.concatenate(numbers)[order]
