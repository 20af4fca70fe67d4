"""Predicted uplift, rank and decision for a population, holding a few numbers per unit."""

import math
import os
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa

from raydesign.columns.costs import cost_values
from raydesign.columns.ids import ids_of
from raydesign.core.errors import RaydesignError
from raydesign.core.types import Floats, Ints
from raydesign.inference.policy import best_arm, best_treatment, own, total, within_budget
from raydesign.study.answer import Allocation
from raydesign.study.estimation import Analyst
from raydesign.study.log import Plan
from raydesign.tables.table import Table
from raydesign.tables.writing import table_writer

_BLOCK = 500_000


def check_spend(spend: float, plan: Plan) -> None:
    if not 0 <= spend < math.inf:
        raise RaydesignError(f"`spend` is an amount per head, of 0 or more, not {spend}.")
    if len(set(plan.costs.each)) == 1:
        raise RaydesignError(
            "`spend` needs arms that differ in cost, and this study was created without "
            "`arm_costs` or `cost`."
        )


class Scores:
    """Of the study's own population, or else of `table`, in the order of the source."""

    def __init__(self, analyst: Analyst, table: Table | None, spend: float | None) -> None:
        self._analyst, self._plan, self._table, self._spend = analyst, analyst.plan, table, spend

    def _batches(self) -> Iterator[tuple[pa.Array, Floats, Floats | None]]:
        """Ids, features and any columns of costs."""
        if (table := self._table) is None:
            for block in self._analyst.population.blocks:
                ids, rows = block.read()
                rows = rows[order := np.argsort(rows.number)]
                yield ids.take(order), rows.features, rows.costs
            return
        encoding, plan = self._analyst.population.encoding, self._plan
        numbered = plan.id_column == "row" and "row" not in table.columns
        names = (*encoding.columns, *([] if numbered else [plan.id_column]), *plan.costs.columns)
        for batch, numbers in table.batches(list(dict.fromkeys(map(table.resolve, names)))):
            ids = (
                pa.array(numbers + 1).cast(pa.string())
                if numbered
                else ids_of(table.column(batch, numbers, plan.id_column))
            )
            costs = cost_values(plan.costs.columns, batch, numbers, table, plan.direction.is_binary)
            yield ids, encoding.transform(batch, numbers, table), costs

    @cached_property
    def _gains_and_costs(self) -> tuple[Floats, Floats]:
        gains, costs = [np.zeros((0, len(self._plan.labels) - 1), np.float32)], []
        for _, features, values in self._batches():
            gains.append(self._analyst.gains(features))
            costs += [] if values is None else [values]
        joined = np.concatenate(gains)
        if not len(joined):
            return joined, joined
        return joined, self._plan.costs.of(np.concatenate(costs) if costs else None, len(joined))[
            :, 1:
        ]

    @cached_property
    def _treat(self) -> Ints:
        if self._spend is None:
            return best_arm(*self._gains_and_costs)
        return within_budget(*self._gains_and_costs, self._spend)

    def allocation(self) -> Allocation | None:
        if self._spend is None:
            return None
        labels, units = self._plan.labels, max(len(self._treat), 1)
        gain, spend = (total(each, self._treat) / units for each in self._gains_and_costs)
        shares = (np.bincount(self._treat, minlength=len(labels)) / units).tolist()
        return Allocation(self._spend, spend, gain - spend, dict(zip(labels, shares, strict=True)))

    def _best_gains(self, block: slice) -> Floats:
        """From each unit's best treatment net of cost, whatever the budget."""
        gains, costs = (each[block] for each in self._gains_and_costs)
        return own(gains, best_treatment(gains - costs))

    def write(self, out: str | os.PathLike[str]) -> None:
        """Two passes: ranks need every score. Rank 1 gains most, and equal scores share a rank."""
        plan, turn = self._plan, self._plan.direction.effects
        each = [f"uplift_{label}" for label in plan.labels[1:]] if len(plan.labels) > 2 else []
        columns = {plan.id_column: "string", "uplift": "float32", "rank": "int64", "treat": "int8"}
        schema = pa.schema(columns | dict.fromkeys(each, "float32"))
        with table_writer(out, schema) as write:
            gains = self._gains_and_costs[0]
            blocks = (slice(start, start + _BLOCK) for start in range(0, len(gains) + 1, _BLOCK))
            best = np.concatenate([self._best_gains(block) for block in blocks])
            ordered, block = np.sort(best), slice(0, 0)
            for ids, _, _ in self._batches():
                block = slice(block.stop, block.stop + len(ids))
                rank = 1 + len(ordered) - np.searchsorted(ordered, best[block], side="right")
                own_columns = list(turn(gains[block]).T) if each else []
                values = [ids, turn(best[block]), rank, self._treat[block], *own_columns]
                write(pa.table(values, schema=schema))
