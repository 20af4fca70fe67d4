"""Find each enrolled unit's segment, in a feature or in any other column of the population."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from raydesign.columns.kinds import fit_encoding
from raydesign.columns.matching import KnownIds
from raydesign.columns.terms import Term, spellings_in, terms_of
from raydesign.columns.values import loose
from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.types import Floats, Ints
from raydesign.study.log import Plan
from raydesign.study.population import batches_with_ids
from raydesign.study.sources import open_population
from raydesign.tables.locations import files_at
from raydesign.tables.options import ReadOptions
from raydesign.tables.table import Table, joined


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
    return open_population(plan, plan.population, read)


def _enrolled_rows(
    table: Table, name: str, plan: Plan, ids: Sequence[str]
) -> tuple[pa.Table, Ints]:
    """In the order of `ids`, with their row numbers."""
    known, parts, exact = KnownIds(ids), [], [np.zeros(0, bool)]
    nothing: Ints = np.zeros(0, np.int64)
    numbers, places = [nothing], [nothing]
    for own, batch, rows in batches_with_ids(table, plan, [name]):
        kept = (place := known.respelt(own)) >= 0
        parts.append(batch.select([name]).filter(kept))
        numbers.append(rows[kept])
        places.append(place[kept])
        exact.append(known.exactly(own.filter(kept)) >= 0)
    found, is_exact = np.concatenate(places), np.concatenate(exact)
    # Beside the id 7, the id 7.0 is somebody else's.
    chosen = np.flatnonzero(is_exact | ~np.isin(found, found[is_exact]))
    counts = np.bincount(found[chosen], minlength=len(ids))
    for lacking in np.flatnonzero(counts != 1)[:1]:
        raise RaydesignError(
            f"`by` needs one row for each enrolled unit, and {table.name} has {counts[lacking]} for"
            f" the id {ids[lacking]!r}."
        )
    order = chosen[np.argsort(found[chosen])]
    return joined(parts).take(order), np.concatenate(numbers)[order]
