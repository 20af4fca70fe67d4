"""Map the labels of a past trial's arms to control and treatment."""

from dataclasses import dataclass

import numpy as np

from raydesign.columns.values import Column, fold
from raydesign.core.errors import RaydesignError
from raydesign.core.types import Ints

_CONTROL = {"0", "control", "ctrl", "placebo", "holdout", "untreated", "control group"}
_TREATED = {"1", "treated", "treatment", "treat", "treatment group"}
_NONE = "none"
OTHER_ARM, NO_ARM = -1, -2


@dataclass(frozen=True)
class Arms:
    labels: tuple[str, str]
    """Of control and treatment, as `Spelling.label` writes them."""
    shown: tuple[str, str]

    def of(self, column: Column) -> Ints:
        texts, places = column.distinct

        def arm(text: str) -> int:
            if (label := column.spelling.label(text)) in self.labels:
                return self.labels.index(label)
            return NO_ARM if column.spelling.is_missing(fold(text)) else OTHER_ARM

        return np.array([arm(text) for text in texts], dtype=np.int8)[places]


def fit_arms(column: Column, control: str | None, treated: str | None) -> Arms:
    """Only labels that say which they are decide it. 1 and 2, or A and B, do not."""
    label = column.spelling.label
    named = [None if text is None else label(text) for text in (control, treated)]
    found = {
        label(text): text.strip()
        for text in reversed(column.distinct[0])
        if label(text) in named or not column.spelling.is_missing(fold(text))
    }
    listed = ", ".join(map(repr, sorted(found.values())[:10])) + (", ..." * (len(found) > 10))
    holds = f"{column.source}: column {column.name!r} holds {listed or 'no labels'}."
    if control is None and _NONE in map(fold, column.distinct[0]) and _CONTROL.isdisjoint(found):
        raise RaydesignError(
            f"{holds} It also holds 'None', which may be an arm or mean missing. Name the arms "
            "with `control` and `treated`."
        )
    for text, wanted in zip((control, treated), named, strict=True):
        if wanted is not None and wanted not in found:
            raise RaydesignError(f"{holds} It has no {text!r}.")
    if len(found) < 2 or (control is not None and named[0] == named[1]):
        raise RaydesignError(f"{holds} A comparison needs two different arms.")
    if named == [None, None] and len(found) == 2:
        controls, treatments = found.keys() & _CONTROL, found.keys() & _TREATED
        if len(controls) == 1 and (treatments or controls != {"0"}):
            named[0] = controls.pop()
        elif len(treatments) == 1 and treatments != {"1"}:
            named[1] = treatments.pop()
    rest = [name for name in found if name not in named]
    if None in named and len(rest) != 1:
        raise RaydesignError(f"{holds} Say which two to compare with `control` and `treated`.")
    first, second = (rest[0] if name is None else name for name in named)
    return Arms((first, second), (found[first], found[second]))
