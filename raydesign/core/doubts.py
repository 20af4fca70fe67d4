"""The one way to word a doubt about a file."""

from collections.abc import Iterable
from typing import Self

from raydesign.core.errors import RaydesignError
from raydesign.core.statements import Statement

_MOST_SHOWN = 6


class Doubt(Statement):
    """A warning that the figures may be wrong until somebody settles it: what was found, with the
    column and its values; what that probably means; and what to do."""

    def __new__(cls, finding: str, meaning: str = "", remedy: str = "") -> Self:
        return super().__new__(cls, finding, meaning, remedy)

    def refusal(self) -> RaydesignError:
        return RaydesignError(str(self))


def doubts_among(warnings: Iterable[str]) -> list[Doubt]:
    return [each for each in warnings if isinstance(each, Doubt)]


def quoted(texts: Iterable[str]) -> str:
    """The first few."""
    shown = [repr(text[:40]) for text in texts]
    return ", ".join(shown[:_MOST_SHOWN]) + (", ..." if shown[_MOST_SHOWN:] else "")
