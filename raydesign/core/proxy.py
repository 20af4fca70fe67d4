"""Where a sample holds the proxy for its outcome."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # They import NumPy, which `status` does without.
    from raydesign.core.problem import Problem
    from raydesign.core.sample import Sample
    from raydesign.core.types import Floats


@dataclass(frozen=True)
class ProxyColumn:
    place: int
    """Among the columns of `Sample.further`."""
    lower_is_better: bool = False

    def of(self, sample: "Sample") -> "Floats":
        """Turned as the outcome is, since it is presumed to point the same way."""
        from raydesign.core.direction import Direction
        from raydesign.core.sample import type_of

        assert sample.further is not None
        values = sample.further[:, self.place]
        return Direction(type_of(values), self.lower_is_better).outcomes(values)

    def as_outcome(self, sample: "Sample", problem: "Problem") -> tuple["Sample", "Problem"]:
        """The same experiment, as if the proxy were its outcome."""
        from raydesign.core.sample import type_of

        values = self.of(sample)
        return replace(sample, outcome=values), problem.for_another(type_of(values))
