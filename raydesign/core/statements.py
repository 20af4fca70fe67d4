"""Prose with a short form and a long one, so that neither is cut from the other."""

from typing import Self


class Statement(str):
    """As a string it is the whole. `short` is its opening, which can stand alone."""

    short: str

    def __new__(cls, short: str, *more: str) -> Self:
        whole = super().__new__(cls, " ".join(filter(None, [short, *more])))
        whole.short = short
        return whole
