"""A pass over a past trial's arms and outcomes, without its features."""

from collections import Counter

import ray

from raydesign.columns.trial import TrialReader
from raydesign.distributed.patience import result_of
from raydesign.distributed.survey import Survey, without_rows
from raydesign.inference.stratified import StratumTotals
from raydesign.tables.contents import Piece
from raydesign.tables.table import Table, numbered

_ROWS_KEPT_APART = 500_000
_GROUPS = 500
"""A larger table's units are dealt into this many, so that the driver's memory stays flat."""


def stratum_totals(
    table: Table, survey: Survey, reader: TrialReader
) -> tuple[StratumTotals, Counter[str]]:
    """And the rows left out, by reason."""
    groups = None if survey.rows <= _ROWS_KEPT_APART else _GROUPS
    light = without_rows(table)
    tasks = [
        _count.remote(piece, start, light, reader, groups)
        for piece, start in zip(table.pieces, survey.starts, strict=True)
    ]
    left_out: Counter[str] = Counter()
    found: list[StratumTotals] = []
    while tasks:
        parts, reasons = result_of(tasks.pop(0))
        found = _merged(found + parts)
        left_out += reasons
    return found[0], left_out


def _merged(parts: list[StratumTotals]) -> list[StratumTotals]:
    return [StratumTotals.merged(*parts)] if len(parts) > 1 else parts


@ray.remote(max_retries=-1)
def _count(
    piece: Piece, start: int, table: Table, reader: TrialReader, groups: int | None
) -> tuple[list[StratumTotals], Counter[str]]:
    left_out: Counter[str] = Counter()
    found: list[StratumTotals] = []
    for batch, numbers in numbered(piece, start, reader.roles.without_features):
        read = reader.read(batch, numbers, table)
        found = _merged([*found, StratumTotals.of(read.rows, groups)])
        left_out.update(read.left_out)
    return found, left_out
