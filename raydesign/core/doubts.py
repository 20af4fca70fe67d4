"""The one way to word a doubt about a file."""

from collections.abc import Iterable, Sequence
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
    return quoted_in_full([text[:40] for text in texts], _MOST_SHOWN)


def quoted_in_full(texts: Sequence[str], most: int = 10) -> str:
    """For ids and labels, which the reader may have to type."""
    return ", ".join(map(repr, texts[:most])) + (", ..." if len(texts) > most else "")
