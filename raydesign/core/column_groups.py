"""How encoded columns group into features, which is all that the VAE knows of an encoding."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class ColumnGroup:
    """Consecutive columns of the encoded matrix. Only a categorical group is wider than one, and
    each of its rows is one-hot."""

    kind: Literal["continuous", "binary", "categorical"]
    start: int
    width: int = 1
