"""What a guardrail's test of non-inferiority can find, and what each look at them found."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

HOLDS, BREACHED, UNCLEAR = "holds", "breached", "unclear"


def verdict_on(low: float, high: float, margin: float) -> str:
    """From the interval of an effect. The margin is positive for a rise and negative for a fall."""
    least, most = (low, high) if margin > 0 else (-high, -low)
    return HOLDS if most < abs(margin) else BREACHED if least > abs(margin) else UNCLEAR


@dataclass(frozen=True)
class GuardrailLook:
    enrolled: int
    verdicts: dict[str, tuple[str, ...]] = field(hash=False)
    """By guardrail, for each treatment."""
    at: str | None = None

    @staticmethod
    def from_stored(fields: dict[str, Any]) -> "GuardrailLook":
        verdicts = {name: tuple(each) for name, each in fields["verdicts"].items()}
        return replace(GuardrailLook(**fields), verdicts=verdicts)

    def names(self, arm: int, verdict: str) -> list[str]:
        """The guardrails with this verdict for a treatment."""
        return [name for name, each in self.verdicts.items() if each[arm - 1] == verdict]


def arms_with(looks: Sequence[GuardrailLook], verdict: str) -> set[int]:
    """The treatments for which some guardrail had this verdict at the last look."""
    last = looks[-1].verdicts.values() if looks else ()
    return {arm for each in last for arm, own in enumerate(each, 1) if own == verdict}
