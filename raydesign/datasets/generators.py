"""Data generators by name, and the populations that they draw, a block at a time."""

import functools
import hashlib
import inspect
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from raydesign.core.errors import RaydesignError
from raydesign.core.parameters import base_name, parameters_of, require_parameters
from raydesign.core.plugins import resolve
from raydesign.core.seeds import stream
from raydesign.tables.frames import arrow_table, plain
from raydesign.tables.options import ReadOptions
from raydesign.tables.table import Table, joined, open_table

_FAMILIES = ("follows", "opposes", "ignores", "interaction", "group", "useless", "amount")
GENERATORS = {
    "marketing": "raydesign.datasets.synthetic:marketing",
    "synthetic-u1": "raydesign.datasets.synthetic:uplift_in_tail",
    "synthetic-u2": "raydesign.datasets.synthetic:uplift_in_bulk",
    **{f"synthetic-{name}": f"raydesign.datasets.synthetic_families:{name}" for name in _FAMILIES},
}
USUAL_ROWS = 30_000
BLOCK_ROWS = 100_000
"""Each block has its own stream, so stored results depend on this."""
_BLOCKS_IN_A_PIECE, _PROBE_ROWS = 5, 1000
_OWN = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


def is_generator(name: object) -> bool:
    return isinstance(name, str) and (
        base_name(name) in GENERATORS or bool(_OWN.fullmatch(base_name(name)))
    )


def truth_in(columns: Sequence[str]) -> list[str]:
    """The columns p0, p1 and so on, as far as they go."""
    found = list(itertools.takewhile(columns.__contains__, map("p{}".format, itertools.count())))
    return found if len(found) > 1 else []


@dataclass(frozen=True)
class GeneratedPopulation:
    generator: str
    rows: int
    seed: int
    treatment: str = "treatment"
    outcome: str = "outcome"
    truth: Sequence[str] = ()
    labels: Sequence[str] = ()
    """Of the arms, if they are to be drawn and have names."""
    continuous: bool = False
    trial: int | None = None
    """If each has a population of its own."""

    def _stream(self, *purpose: str | int) -> np.random.Generator:
        """All values of the parameters share it, so that they are compared in pairs."""
        name = base_name(self.generator)
        own = () if self.trial is None else ("trial", self.trial)
        return stream(self.seed, GENERATORS.get(name, name).partition(":")[2], *own, *purpose)

    def _function(self) -> Callable[[int, np.random.Generator], Any]:
        name = self.generator
        found, parameters = resolve("generator", name, GENERATORS), parameters_of(name)
        is_class = bool(inspect.isclass(found))
        if is_class and hasattr(found, "generate"):
            if "rng" in inspect.signature(found).parameters:
                found = functools.partial(found, rng=self._stream("coefficients"))
            require_parameters("generator", name, found)
            return functools.partial(found(**parameters).generate)
        if is_class or not callable(found := getattr(found, "generate", found)):
            raise RaydesignError(
                f"The generator {name!r} must be a function of n and rng, or a class with the"
                " method generate(n, rng)."
            )
        require_parameters("generator", name, found, given=2)
        return functools.partial(found, **parameters)

    def block(self, number: int) -> pa.Table:
        n, start = min(BLOCK_ROWS, self.rows - number * BLOCK_ROWS), f"The generator {self.name}"
        rng = self._stream(number) if number else self._stream()
        try:
            made = self._function()(n, rng)
            rows = arrow_table(pa.table(dict(made)) if isinstance(made, Mapping) else made)
        except (MemoryError, OSError):
            raise
        except Exception as error:
            if isinstance(error, RaydesignError) and base_name(self.generator) in str(error):
                raise
            raise RaydesignError(f"{start} failed. {type(error).__name__}: {error}") from error
        if len(rows) != n:
            raise RaydesignError(f"{start} gave {len(rows):,} rows when asked for {n:,}.")
        return self._with_outcomes(plain(rows, start), rng)

    @property
    def name(self) -> str:
        return repr(self.generator)

    def _with_outcomes(self, rows: pa.Table, rng: np.random.Generator) -> pa.Table:
        """True rates are enough to draw a randomised trial from."""
        names = rows.column_names
        if self.treatment in names and self.outcome in names:
            return rows
        truth = self.truth or truth_in(names)
        if self.treatment in names or self.outcome in names or not truth or {*truth} - {*names}:
            raise RaydesignError(
                f"The generator {self.name} must give the true rates p0, p1, or else both the"
                f" columns {self.treatment!r} and {self.outcome!r}."
            )
        rates = np.column_stack([rows[name].to_numpy() for name in truth])
        are_rates = rates.dtype.kind in "fiub" and np.all((rates >= 0) & (rates <= 1))
        if self.continuous or not are_rates:
            raise RaydesignError(
                f"The generator {self.name} gives true means that are not rates from 0 to 1, so"
                f" their noise is unknown. Give the columns {self.treatment!r} and"
                f" {self.outcome!r} too."
            )
        arm = rng.integers(len(truth), size=len(rows))
        outcome = rng.random(len(rows)) < rates[np.arange(len(rows)), arm]
        labels = np.array(self.labels)[arm] if self.labels else arm
        rows = rows.append_column(self.treatment, pa.array(labels))
        return rows.append_column(self.outcome, pa.array(outcome.astype(np.int8)))

    def blocks(self, numbers: Sequence[int], columns: Sequence[str]) -> Iterator[pa.Table]:
        for rows in map(self.block, numbers):
            for name in (name for name in columns if name not in rows.column_names):
                raise RaydesignError(f"The generator {self.name} left out its column {name!r}.")
            yield rows.select(list(columns))

    def whole(self, columns: Sequence[str]) -> pa.Table:
        return joined(list(self.blocks(self._numbers, columns)))

    @property
    def _numbers(self) -> range:
        return range(-(-self.rows // BLOCK_ROWS))

    def probe(self) -> tuple[pa.Table, str]:
        """A few rows and their hash. Every pass over a population draws it again, as does a task
        that is run twice, so it must come out the same."""
        few = replace(self, rows=min(self.rows, _PROBE_ROWS))
        rows = few.block(0)
        if (digest := _digest(rows)) != _digest(few.block(0)):
            raise RaydesignError(
                f"The generator {self.name} gave other rows from the same seed. Take all"
                " randomness from rng."
            )
        return rows, digest

    def table(self, probe: pa.Table, options: ReadOptions, code: object = None) -> Table:
        """Its rows are made by whoever reads them. `code` travels with each piece."""
        numbers, size = self._numbers, _BLOCKS_IN_A_PIECE
        pieces = [_Piece(self, numbers[n : n + size], code) for n in numbers[::size]]
        return replace(open_table(probe, options), name=self.generator, pieces=pieces)


def _digest(rows: pa.Table) -> str:
    """In single precision, since the last digits differ between processors."""
    short = [
        each.cast(pa.float32()) if pa.types.is_floating(each.type) else each
        for each in rows.columns
    ]
    content = [rows.column_names, *(each.to_pylist() for each in short)]
    return hashlib.sha256(repr(content).encode()).hexdigest()


@dataclass(frozen=True)
class _Piece:
    population: GeneratedPopulation
    numbers: range
    code: object

    def count(self) -> int:
        first, end = (BLOCK_ROWS * each for each in (self.numbers.start, self.numbers.stop))
        return min(end, self.population.rows) - first

    def batches(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        return self.population.blocks(self.numbers, columns)
