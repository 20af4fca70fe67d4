"""Write predicted uplift, rank and decision for a population, holding one number per unit."""

import os
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from raydesign.columns.ids import ids_of
from raydesign.core.types import Floats
from raydesign.study.estimation import Analyst
from raydesign.tables.table import Table
from raydesign.tables.writing import table_writer


def _scored(analyst: Analyst, table: Table | None) -> Iterator[tuple[pa.Array, Floats]]:
    """In the order of the source."""

    def predict(features: Floats) -> Floats:
        # The learner reads features alone, so a new unit needs no cell.
        return analyst.model.predict(features, np.zeros(len(features), dtype=np.int64)).astype(
            np.float32
        )

    if table is None:
        for block in analyst.population.blocks:
            ids, rows = block.read()
            order = np.argsort(rows.number)
            yield ids.take(order), predict(rows.features)[order]
        return
    encoding, id_column = analyst.population.encoding, analyst.plan.id_column
    numbered = id_column == "row" and "row" not in table.columns
    names = [
        table.resolve(name) for name in (*encoding.columns, *([] if numbered else [id_column]))
    ]
    for batch, numbers in table.batches(names):
        ids = (
            pa.array(numbers + 1).cast(pa.string())
            if numbered
            else ids_of(table.column(batch, numbers, id_column))
        )
        yield ids, predict(encoding.transform(batch, numbers, table))


def write_scores(analyst: Analyst, out: str | os.PathLike[str], table: Table | None) -> None:
    """Two passes: ranks need every score. Rank 1 gains most, and equal scores share a rank."""
    plan = analyst.plan
    schema = pa.schema(
        {
            plan.id_column: pa.string(),
            "uplift": pa.float32(),
            "rank": pa.int64(),
            "treat": pa.int8(),
        }
    )
    with table_writer(out, schema) as write:
        scores = [gain for _, gain in _scored(analyst, table)]
        ordered = np.concatenate([np.zeros(0, np.float32), *scores])
        ordered.sort()
        for (ids, _), gain in zip(_scored(analyst, table), scores, strict=True):
            rank = 1 + len(ordered) - np.searchsorted(ordered, gain, side="right")
            uplift, treat = plan.direction.effects(gain), (gain > plan.cost).astype(np.int8)
            write(pa.table([ids, uplift, rank, treat], schema=schema))
