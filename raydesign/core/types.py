"""Aliases for arrays and closed sets of names."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

OutcomeType: TypeAlias = Literal["binary", "continuous"]
Prior: TypeAlias = Literal["auto", "uniform", "informed"]
