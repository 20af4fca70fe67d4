"""Encoded rows of a population."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raydesign.core.types import Bools, Floats, Ints


@dataclass(frozen=True)
class Rows:
    """Columns of equal length. A live study has no arm or outcome, and real data no truth."""

    number: Ints
    """Each row's place in the source table, from 0."""
    features: Floats
    """Encoded features: float32, finite, one row per unit."""
    cell: Ints
    arm: Ints | None = None
    outcome: Floats | None = None
    truth: Floats | None = None
    """The true mean outcome under each arm, shape (n, arms)."""
    id: NDArray[np.object_] | None = None
    """Only a live study reads ids."""
    unit: Ints | None = None
    """A key that the rows of one person or household share."""
    stratum: Ints | None = None
    """A key that rows share if a past trial randomised them with the same chances."""
    weight: Floats | None = None
    """One over the row's chance of the arm that it had, where chances differed."""
    costs: Floats | None = None
    """The columns that hold costs, if any do: those of the arms, and then those of enrolment."""
    arms: int = 2
    """How many there are to choose from."""
    further: Floats | None = None
    """As in `Sample`. Likewise `received`."""
    received: Floats | None = None

    @property
    def owner(self) -> Ints:
        """Rows with different owners are independent."""
        return self.number if self.unit is None else self.unit

    @property
    def outcomes(self) -> list[Floats]:
        """The outcome, and then each further one."""
        return [np.asarray(self.outcome), *(() if self.further is None else self.further.T)]

    def __len__(self) -> int:
        return len(self.number)

    def __getitem__(self, which: Ints | Bools | slice) -> "Rows":
        return replace(self, **{name: column[which] for name, column in self.columns().items()})

    @staticmethod
    def join(parts: Sequence["Rows"]) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        columns = [part.columns() for part in parts]
        joined: dict[str, Any] = {
            name: np.concatenate([c[name] for c in columns]) for name in columns[0]
        }
        return replace(parts[0], **joined)

    def columns(self) -> dict[str, Any]:
        present = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: column for name, column in present if column is not None and name != "arms"}
