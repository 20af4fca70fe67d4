"""Map the labels of a past trial's arms to their numbers, with control first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from raydesign.columns.labels import reading_shown
from raydesign.columns.values import Column, Reading, fold
from raydesign.core.errors import RaydesignError
from raydesign.core.types import Ints

_CONTROL = {
    "0",
    "no",
    "false",
    "control",
    "ctrl",
    "placebo",
    "holdout",
    "untreated",
    "control group",
}
_TREATED = {"1", "yes", "true", "treated", "treatment", "treat", "treatment group"}
_NONE = "none"
_MOST_SPELT_OUT = 10
OTHER_ARM, NO_ARM = -1, -2


def arm_by_label(label: str) -> int | None:
    """Of two arms, where the label itself says which."""
    return 0 if label in _CONTROL else 1 if label in _TREATED else None


@dataclass(frozen=True)
class Arms:
    labels: tuple[str, ...]
    """As `reading` writes them."""
    shown: tuple[str, ...]
    reading: Reading

    def of(self, column: Column) -> Ints:
        texts, places = column.distinct

        def arm(text: str) -> int:
            if (label := self.reading.name(text, column.spelling)) in self.labels:
                return self.labels.index(label)
            return NO_ARM if column.spelling.is_missing(fold(text)) else OTHER_ARM

        return np.array([arm(text) for text in texts], dtype=np.int8)[places]


def _labeller(column: Column) -> tuple[Reading, Callable[[str], str]]:
    reading = reading_shown(column)
    return reading, lambda text: reading.name(text, column.spelling)


def _found(column: Column, named: Sequence[str | None]) -> tuple[dict[str, str], str]:
    """Each label with its first spelling, and a sentence that lists them."""
    _, label = _labeller(column)
    wanted = {label(text) for text in named if text is not None}
    found = {
        label(text): text.strip()
        for text in reversed(column.distinct[0])
        if label(text) in wanted or not column.spelling.is_missing(fold(text))
    }
    listed = ", ".join(map(repr, sorted(found.values())[:10])) + (
        ", ..." if len(found) > 10 else ""
    )
    holds = f"{column.source}: column {column.name!r} holds {listed or 'no labels'}."
    for text in named:
        if text is not None and label(text) not in found:
            raise RaydesignError(f"{holds} It has no {text!r}.")
    return found, holds


def fit_named_arms(column: Column, names: Sequence[str]) -> Arms:
    found, holds = _found(column, names)
    reading, label_of = _labeller(column)
    labels = tuple(map(label_of, names))
    if len(set(labels)) < len(labels):
        raise RaydesignError(f"{holds} `arms` names one of them twice, in different spellings.")
    return Arms(labels, tuple(found[label] for label in labels), reading)


def all_arms(column: Column, control: str | None) -> list[str]:
    """With control first. Numbers go by their size, and other labels by the alphabet."""
    found, holds = _found(column, [control])
    controls = list(found.keys() & _CONTROL) if control is None else [_labeller(column)[1](control)]
    if len(controls) != 1:
        raise RaydesignError(f"{holds} Say which of them is `control`.")
    ambiguous = _NONE not in (*found, *column.spelling.stated_missing)
    if ambiguous and _NONE in map(fold, column.distinct[0]):
        raise RaydesignError(
            f"{holds} It also holds 'None', which may be an arm or mean missing. Name every arm in"
            " `arms`, or 'None' in `missing`."
        )

    def order(label: str) -> tuple[float, str]:
        return column.spelling.number(label) or 0, label

    return [found.pop(controls[0]), *(found[label] for label in sorted(found, key=order))]


def _both_ways(found: dict[str, str], control: str | None) -> str:
    """The labels are spelt out only where it is clear which comes first."""
    controls = [control] if control else list(found.keys() & _CONTROL)
    every = "give `arms='all'` and name `control`"
    if len(controls) == 1 and len(found) <= _MOST_SPELT_OUT:
        others = sorted(text for label, text in found.items() if label != controls[0])
        every = f"give `arms={[found[controls[0]], *others]!r}`"
    return f"To compare them all, {every}. To compare two, name them with `control` and `treated`."


def fit_arms(column: Column, control: str | None, treated: str | None) -> Arms:
    """Only labels that say which they are decide it. 1 and 2, or A and B, do not."""
    reading, label_of = _labeller(column)
    named = [None if text is None else label_of(text) for text in (control, treated)]
    found, holds = _found(column, [control, treated])
    if control is None and _NONE in map(fold, column.distinct[0]) and _CONTROL.isdisjoint(found):
        raise RaydesignError(
            f"{holds} It also holds 'None', which may be an arm or mean missing. Name the arms "
            "with `control` and `treated`, or with `arms` if there are more than two."
        )
    if len(found) < 2 or (control is not None and named[0] == named[1]):
        raise RaydesignError(f"{holds} A comparison needs two different arms.")
    if named == [None, None] and len(found) == 2:
        controls, treatments = found.keys() & _CONTROL, found.keys() & _TREATED
        if len(controls) == 1 and (treatments or controls.isdisjoint(("0", "no", "false"))):
            named[0] = controls.pop()
        elif len(treatments) == 1 and treatments.isdisjoint(("1", "yes", "true")):
            named[1] = treatments.pop()
    rest = [name for name in found if name not in named]
    if None in named and len(found) > 2:
        raise RaydesignError(f"{holds} {_both_ways(found, named[0])}")
    if None in named and len(rest) != 1:
        raise RaydesignError(f"{holds} Say which two to compare with `control` and `treated`.")
    first, second = (rest[0] if name is None else name for name in named)
    return Arms((first, second), (found[first], found[second]), reading)
