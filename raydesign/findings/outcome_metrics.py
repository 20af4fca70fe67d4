"""The further outcomes of a comparison, and the names under which replays store what they found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from raydesign.core.guardrails import BREACHED, HOLDS, UNCLEAR

WITHOUT_PROXY = " without proxy"
"""It ends the learner's name in a run whose design and learner were denied the proxy."""
TRUST = "proxy_trust"
PROXY_VERDICTS = ("agrees", "disagrees", "unrelated", "unmoved", "untested")
GUARDRAIL_VERDICTS = (HOLDS, UNCLEAR, BREACHED)
POWER, WIDTH = "power", "width"
"""Of a secondary outcome: whether its interval leaves out 0, and how wide that is."""
BARRED = "barred"
"""The share of the test set that a policy may not give an arm."""


def proxy_metric(verdict: str) -> str:
    return f"proxy_{verdict}"


def arm_metric(kind: str, outcome: str, arm: str) -> str:
    return f"{kind}:{outcome}:{arm}"


@dataclass(frozen=True)
class FurtherOutcomes:
    """Of one data set."""

    guardrails: Mapping[str, float] = field(default_factory=dict)
    secondary: Sequence[str] = ()
    proxy: str | None = None
    effects: Mapping[str, Sequence[tuple[float, float, float]]] = field(default_factory=dict)
    """On each, in the past trial: every treatment's estimate and the ends of its interval."""

    def __bool__(self) -> bool:
        return bool(self.guardrails or self.secondary or self.proxy)
