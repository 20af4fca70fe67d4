"""Decide which of a column's texts are the same label, and which mean missing."""

import re
from collections.abc import Sequence

from raydesign.columns.numbers import YES_NO
from raydesign.columns.values import Column, Reading, fold, without_float_tail

_ABBREVIATION = re.compile(r"[A-Z]{2,5}")


def is_yes_or_no(column: Column) -> bool:
    """F, N, T and Y are also sexes, grades and sites, so any other label makes them letters."""
    known = column.known
    meanings = {column.spelling.number(text) for text in known}
    letters = {text for text in known if len(text) == 1 and text in YES_NO}
    return meanings <= {0, 1} and (len(meanings) == 2 or len(letters) < 2)


def reading_shown(column: Column) -> Reading:
    """For a column of labels."""
    answers = is_yes_or_no(column)
    return Reading(answers, answers or _has_amounts(column), _words(column))


def _has_amounts(column: Column) -> bool:
    """Whether numbers may be spelt in several ways without merging two codes."""
    numbers = {text: column.spelling.number(text, False) for text in column.known}
    written = {without_float_tail(text): n for text, n in numbers.items() if n is not None}
    if len({column.spelling.label(text) for text in written}) < len(written):
        return False
    if all(number % 1 == 0 for number in written.values()):
        return True
    values = [number for number in numbers.values() if number is not None]
    return len(set(values)) == len(numbers)


def _words(column: Column) -> tuple[str, ...]:
    """Among other labels, None is a choice, NA a region or a country, and - the opposite of +."""
    spelling, texts = column.spelling, [text.strip() for text in column.distinct[0]]
    folded = set(map(fold, texts))
    worded = [text for text in column.known if spelling.number(text) is None]
    if not worded or not column.is_text:
        return ()
    known = [text for text in texts if not spelling.is_missing(fold(text))]
    likely = {"none", *spelling.stated_real}
    if "NA" in texts and all(map(_ABBREVIATION.fullmatch, known)) and not {"yes", "no"} <= folded:
        likely.add("na")
    if "+" in folded:
        likely |= {"-", "--"}
    found = (likely & folded) - spelling.stated_missing
    return tuple(sorted(filter(spelling.is_missing, found)))


def places_among(levels: Sequence[str | None], reading: Reading, column: Column) -> list[int]:
    """For each distinct value, its level, or one past the last. Since pandas turns None and NA
    into blanks, a blank goes to such a level if it has none of its own."""
    index = {level: place for place, level in enumerate(levels)}
    if len(words := [word for word in reading.words if word in index]) == 1:
        index.setdefault(None, index[words[0]])
    return [index.get(label, len(levels)) for label in column.labels(reading)[0]]
