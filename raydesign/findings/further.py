"""The further outcomes of a comparison, and the names under which replays store what they found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

WITHOUT_PROXY = " without proxy"
"""It ends the learner's name in a run whose design and learner were denied the proxy."""
TRUST = "proxy_trust"
PROXY_VERDICTS = ("agrees", "disagrees", "unrelated", "unmoved", "untested")


def proxy_metric(verdict: str) -> str:
    return f"proxy_{verdict}"


@dataclass(frozen=True)
class FurtherOutcomes:
    """Of one data set."""

    guardrails: Mapping[str, float] = field(default_factory=dict)
    secondary: Sequence[str] = ()
    proxy: str | None = None

    def __bool__(self) -> bool:
        return bool(self.guardrails or self.secondary or self.proxy)
