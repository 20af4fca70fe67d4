"""Codes for "not known" that surveys, clinics and warehouses write where a value belongs."""

import re
from collections.abc import Sequence

import numpy as np

from raydesign.core.types import Floats

_WORDS = frozenset(
    {"unk", "nask", "asku", "nav", "navu", "ni", "msk", "nd", "n/d", "n.d.", "nr", "nk", "dk"}
    | {"unknown", "not known", "not done", "not asked", "not available", "not applicable"}
    | {"not recorded", "not reported", "not stated", "not collected", "no answer", "no data"}
    | {"no response", "refused", "declined", "skipped", "prefer not to say", "don't know"}
    | {"don’t know", "dont know", "do not know", "(null)", "(blank)", "(not set)", "undefined"}
)
_SPECIAL_MISSING = re.compile(r"\.[a-z_]")  # Stata and SAS.
_REPEATED_DIGITS = re.compile(r"9*[6-9]|9{2,}[05]|(?P<digit>[678])(?P=digit)+|9{2,}\.9+")
_ENDS_OF_TYPES = {2.0**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)}
_BEYOND_ANY_MEASURE = 9e18
_MOST_CODES = 8
_LEAST_BODY = 10
_LEAST_PILE = 5


def is_code_word(folded: str) -> bool:
    return folded in _WORDS or _SPECIAL_MISSING.fullmatch(folded) is not None


def could_be_a_code(value: float) -> bool:
    size = abs(value)
    if size in _ENDS_OF_TYPES or _BEYOND_ANY_MEASURE < size < np.inf or value in range(-9, 0):
        return True
    return _REPEATED_DIGITS.fullmatch(f"{size:.15g}") is not None


def suspected_codes(values: Floats) -> list[float]:
    """Numbers such as -999, where they stand apart from all the others. Their digits alone do
    not show it, since 99 is also an age and 999 a price."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    lowest, highest = _run_of_codes(distinct), _run_of_codes(distinct[::-1])
    if lowest == len(distinct):
        return [value for value in distinct.tolist() if value <= -99]
    # The longest run comes first, or 998 would hide 999.
    low = next(
        (n for n in range(lowest, 0, -1) if _below(distinct[: len(distinct) - highest], counts, n)),
        0,
    )
    high = next((n for n in range(highest, 0, -1) if _above(distinct[low:], counts[low:], n)), 0)
    return [*distinct[:low].tolist(), *distinct[len(distinct) - high :].tolist()]


def _run_of_codes(ordered: Floats) -> int:
    """How many values, from this end, are written as codes are."""
    first = ordered[:_MOST_CODES].tolist()
    return next((n for n, value in enumerate(first) if not could_be_a_code(value)), len(first))


def _below(distinct: Floats, counts: np.ndarray, run: int) -> bool:
    body, nearest = distinct[run:], distinct[min(run, len(distinct)) - 1]
    if not len(body) or nearest >= 0:
        return False
    if body[0] < 0:
        return _apart(
            -nearest, int(counts[:run].sum()), -body[::-1], counts[run : len(distinct)][::-1]
        )
    if nearest <= -99:
        return True
    # No other value is negative. That is a code, unless it is the tail of a scale.
    pile, enough = int(counts[:run].sum()), counts[run:].sum() >= _LEAST_BODY
    steps = np.diff(body[:10])
    if not enough or not len(steps):
        return False
    if body[0] - nearest > 5 * np.median(steps) or (nearest <= -7 and body[0] <= 1):
        return pile >= 2 or nearest <= -7
    if len(body) <= 10 or pile < _LEAST_PILE:
        return False
    return bool(pile > 3 * counts[run] + 5 or np.mean(body % 1 > 0) > 0.5)


def _above(distinct: Floats, counts: np.ndarray, run: int) -> bool:
    body, nearest = distinct[:-run], distinct[-run]
    paid = body[body > 0]
    prices = len(paid) and np.mean((paid % 10 == 9) | (np.round(paid % 1, 2) == 0.99)) >= 0.5
    if nearest <= 0 or (prices and nearest < 20 * paid[-1]):
        return False
    return _apart(nearest, int(counts[-run:].sum()), body, counts[:-run])


def _apart(code: float, pile: int, body: Floats, counts: np.ndarray) -> bool:
    """Whether a value above all the others is too far, or too common, to be their tail."""
    if len(body) < 2:
        return code > 9999
    gap, spread = code - body[-1], body[-1] - body[0]
    if counts.sum() < _LEAST_BODY:
        return bool(code >= 999 and gap > 10 * max(spread, abs(body[-1])))
    if code >= 99 and gap > 3 * spread:
        return True
    step = np.median(np.diff(body[-10:]))
    if pile < _LEAST_PILE or gap < 0.1 * spread:
        return False
    # A tail thins out before it has gaps, and a scale ends at once.
    scale = len(body) <= 12 and np.all(np.diff(body) == 1) and counts[-1] >= _LEAST_BODY
    return bool(gap > 10 * step or (scale and gap >= 2))


def written(codes: Sequence[float]) -> list[str]:
    return [repr(code).removesuffix(".0") for code in codes]


def how_to_settle(codes: Sequence[str]) -> str:
    them = "it means" if len(codes) == 1 else "they mean"
    return (
        f"If {them} missing, give `missing={list(codes)!r}`, and if not, "
        f"`not_missing={list(codes)!r}`."
    )
