"""The features of a study that began with no population.

Nothing could be fitted at `init`, so the log keeps them as text. Each analysis encodes them from
everybody enrolled so far, which no arm or outcome has a part in.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from raydesign.columns.encoding import Encoding, Feature
from raydesign.columns.kinds import fit_encoding
from raydesign.columns.matching import text_array
from raydesign.columns.terms import spellings_in
from raydesign.core.errors import RaydesignError
from raydesign.core.pool import Pool
from raydesign.core.problem import Problem
from raydesign.core.types import Floats, Ints
from raydesign.study.log import Log, Plan
from raydesign.study.population import StoredPopulation
from raydesign.tables.options import ReadOptions
from raydesign.tables.table import Table, open_table


def as_stored(plan: Plan, batch: pa.Table, table: Table) -> Iterator[tuple[str, ...]]:
    """Numbers lose their file's decimal mark, and what it calls missing becomes blank."""
    columns, spelling = [], table.spelling
    for name, is_categorical in plan.baseline.items():
        texts, places = table.column(batch, np.arange(len(batch)), name).distinct
        texts = ["" if spelling.is_missing(text.strip().lower()) else text for text in texts]
        if spelling.numbers.decimal == "," and not is_categorical:
            texts = [t if spelling.number(t) is None else spelling.label(t) for t in texts]
        columns.append([texts[place] for place in places])
    return zip(*columns, strict=True)


class _Arrived(StoredPopulation):
    def __init__(self, folder: Path, log: Log) -> None:
        super().__init__(folder, plan := log.plan, log)
        columns = map(text_array, zip(*log.changes.baselines(), strict=True))
        rows = pa.table(dict(zip(plan.baseline, columns, strict=True)))
        read = ReadOptions(**plan.read or {}).for_another_file()
        table, numbers = replace(open_table(rows, read), name="The study"), np.arange(len(rows))
        features, left_out = list[Feature](), list[tuple[str, str]]()
        for name, is_categorical in plan.baseline.items():
            labels = [name] if is_categorical else []
            try:
                own = fit_encoding(
                    rows, numbers, table, [name], chosen=True, categorical=labels, required=False
                )
            except RaydesignError as error:  # Nobody can mend what is logged, so it must not block.
                own = Encoding((), ((name, f"cannot be read. {error}"),))
            features += own.features
            left_out += own.left_out
        self.encoding = Encoding(tuple(features), tuple(left_out))
        self.spellings = spellings_in(self.encoding, rows, numbers, table)
        self._features = self.encoding.transform(rows, numbers, table)

    def values_at(self, log: Log, places: Ints, width: int) -> Floats:
        return self._features[places]

    def cells_of(self, features: Floats, costs: Floats | None = None) -> Ints:
        return np.zeros(len(features), np.int32)

    def problem(self, log: Log | None = None, pool: Pool | None = None) -> Problem:
        problem, means = super().problem(log), self._features.mean(axis=0, dtype=np.float64)
        return replace(problem, cells=replace(problem.cells, means=means[None]))


def population_of(folder: Path, log: Log) -> StoredPopulation:
    """For an analysis."""
    if log.plan.baseline and log.enrolled():
        return _Arrived(folder, log)
    return StoredPopulation(folder, log.plan, log)
