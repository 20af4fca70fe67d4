"""What past outcomes say of who will have a high one, whatever their arm."""

from dataclasses import dataclass

import numpy as np

from raydesign.core.types import Floats


@dataclass(frozen=True)
class Prognosis:
    """A broken line for each encoded column. It holds nothing of any treatment's effect."""

    knots: Floats
    """Shape (columns, knots), never decreasing along a row."""
    heights: Floats
    """At the knots. They are log odds for a yes/no outcome, and otherwise amounts."""
    level: float
    """The outcome under control where the score is 0, on the same scale."""

    def score(self, features: Floats) -> Floats:
        total = np.zeros(len(features))
        for column, knots, heights in zip(features.T, self.knots, self.heights, strict=True):
            if heights.any():
                total += np.interp(column, knots, heights)
        return total
