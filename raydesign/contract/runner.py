"""Run a plug-in's checks, and keep what came of each."""

import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from raydesign.core.errors import NotApplicableError

Case = TypeVar("Case")


class Breach(Exception):
    """What the plug-in did that its protocol does not allow."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Breach(otherwise)


@dataclass
class Checklist:
    lines: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def check(self, claim: str, test: Callable[[Case], str | None], cases: Iterable[Case]) -> bool:
        """`test` may return a remark to stand in place of the claim. True if any case passed."""
        passed, declined, remark = False, "", None
        for case in cases:
            try:
                remark, passed = test(case) or remark, True
            except NotApplicableError as error:
                declined = f"on {case}: {error}"
            except Exception as error:
                self.failures.append(f"Failed: it {claim}. On {case}: {_told(error)}")
                return False
        if not passed:
            self.lines.append(f"Not tried: it {claim}. It declined {declined}")
        else:
            self.lines.append(f"Note: {remark}" if remark else f"Passed: it {claim}.")
        return passed


def _told(error: Exception) -> str:
    if isinstance(error, Breach):
        return f"{error}."
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (in {frame.name}, line {frame.lineno})."
