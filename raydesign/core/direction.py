"""Which way the outcome is good. Designs, learners and metrics always take higher as better."""

from dataclasses import dataclass
from typing import Any, Literal, TypeVar, cast

OutcomeType = Literal["binary", "continuous"]
Values = TypeVar("Values", bound=Any)


@dataclass(frozen=True)
class Direction:
    """Each method is its own inverse, so it also turns a result back into the user's terms."""

    outcome_type: OutcomeType
    lower_is_better: bool = False

    @property
    def is_binary(self) -> bool:
        return self.outcome_type == "binary"

    def outcomes(self, values: Values) -> Values:
        """Or their means. A binary outcome stays 0 or 1."""
        if not self.lower_is_better:
            return values
        return cast(Values, int(self.is_binary) - values)

    def effects(self, values: Values) -> Values:
        return cast(Values, 0 - values) if self.lower_is_better else values
