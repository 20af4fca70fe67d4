"""Predicted uplift, rank and decision for a population, holding a few numbers per unit."""

import os
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
from scipy.spatial import KDTree

from raydesign.analysis.analyst import Analyst
from raydesign.analysis.evaluation import PolicyValue, advised
from raydesign.columns.costs import cost_values
from raydesign.columns.unseen import Unseen
from raydesign.core.rows import Rows
from raydesign.core.types import Floats, Ints
from raydesign.findings.answer import Allocation
from raydesign.inference.policy import best_arm, best_treatment, own, total, within_budget
from raydesign.latent.grid import Grid
from raydesign.study.population import batches_with_ids
from raydesign.tables.table import Table
from raydesign.tables.writing import table_writer

_BLOCK = 500_000


def _nearest_cells(grid: Grid, features: Floats) -> Ints:
    """A new unit may fall where the study's population has nobody."""
    codes, places = np.unique(grid.lattice.codes(features), return_inverse=True)
    nearest = KDTree(grid.lattice.steps(grid.occupied)).query(grid.lattice.steps(codes))[1]
    return np.asarray(nearest[places], dtype=np.int32)


class Scores:
    """Of the study's own population, or else of `table`, in the order of the source."""

    def __init__(self, analyst: Analyst, table: Table | None) -> None:
        self._analyst, self._plan, self._table = analyst, analyst.plan, table
        self._spend = analyst.spend
        self.warnings: list[str] = []
        """On `table`, once it has been scored."""

    def _batches(self, unseen: Unseen | None = None) -> Iterator[tuple[pa.Array, Rows]]:
        """Another population's rows have no cells yet."""
        if (table := self._table) is None:
            for block in self._analyst.population.blocks:
                ids, rows = block.read()
                yield ids.take(order := np.argsort(rows.number)), rows[order]
            return
        encoding, plan = self._analyst.population.encoding, self._plan
        names = (*encoding.columns, *plan.costs.columns)
        for ids, batch, numbers in batches_with_ids(table, plan, names):
            costs = cost_values(plan.costs.columns, batch, numbers, table, plan.direction.is_binary)
            features = encoding.transform(batch, numbers, table)
            if unseen:
                unseen.add(batch, numbers, table)
            yield ids, Rows(numbers, features, np.zeros(len(ids), np.int32), costs=costs)

    @cached_property
    def _gains_and_costs(self) -> tuple[Floats, Floats]:
        gains, costs = [np.zeros((0, len(self._plan.labels) - 1), np.float32)], []
        grid = self._analyst.population.grid
        fitted = self._analyst.problem.cells
        unseen = Unseen(self._analyst.population.encoding, fitted.shares @ fitted.means)
        for _, rows in self._batches(unseen):
            cells = rows.cell if self._table is None else _nearest_cells(grid, rows.features)
            gains.append(self._analyst.gains(rows.features, cells))
            costs += [] if rows.costs is None else [rows.costs]
        if self._table is not None:
            self.warnings = [*self._table.notes, *unseen.warnings(self._table.name)]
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

    def write(self, out: str | os.PathLike[str], policy: PolicyValue) -> None:
        """Two passes: ranks need every score. Rank 1 gains most, and equal scores share a rank."""
        plan, turn = self._plan, self._plan.direction.effects
        each = [f"uplift_{label}" for label in plan.labels[1:]] if len(plan.labels) > 2 else []
        columns = {plan.id_column: "string", "uplift": "float32", "rank": "int64", "treat": "int8"}
        last = "advised_action" if plan.id_column == "action" else "action"
        schema = pa.schema(columns | dict.fromkeys(each, "float32") | {last: "int8"})
        with table_writer(out, schema) as write:
            gains, costs = self._gains_and_costs
            action = advised(policy, self._treat, costs, self._spend, plan.seed)
            blocks = (slice(start, start + _BLOCK) for start in range(0, len(gains) + 1, _BLOCK))
            best = np.concatenate([self._best_gains(block) for block in blocks])
            ordered, block = np.sort(best), slice(0, 0)
            for ids, _ in self._batches():
                block = slice(block.stop, block.stop + len(ids))
                rank = 1 + len(ordered) - np.searchsorted(ordered, best[block], side="right")
                own_columns = list(turn(gains[block]).T) if each else []
                values = [
                    ids,
                    turn(best[block]),
                    rank,
                    self._treat[block],
                    *own_columns,
                    action[block],
                ]
                write(pa.table(values, schema=schema))
