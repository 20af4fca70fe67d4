"""Encoded features, spoken of in the user's own columns, labels and units."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from raydesign.columns.encoding import Encoding, Feature
from raydesign.columns.values import Columns
from raydesign.core.outliers import capped
from raydesign.core.types import Bools, Floats, Ints

Spellings = Mapping[str, Mapping[str, str]]
"""For each column, how the user wrote each label."""
_OPPOSITES = {"<=": ">", "is": "is not", "is blank": "is not blank"}
_MOST_VALUES_APART = 10
_BANDS = 5
_MOST_DECIMALS = 6
"""Of a value that somebody would write."""
_LEAST_CONTRAST = 0.25
"""In standard deviations, for a column to set a group apart."""
_MOST_TRAITS = 3


@dataclass(frozen=True)
class Condition:
    column: str
    test: str
    """<=, >, is, is not, is blank or is not blank."""
    value: float | str | None = None
    or_blank: bool = False
    """A blank meets it too."""

    def __str__(self) -> str:
        value = "" if self.value is None else f" {self.value!r}".removesuffix(".0")
        said = f"{self.column} {self.test}{value}"
        return f"({said} or blank)" if self.or_blank else said


@dataclass(frozen=True)
class Split:
    """Whether an encoded column is at most `threshold`, and what each answer means."""

    place: int
    threshold: float
    yes: Condition
    no: Condition


@dataclass(frozen=True)
class Trait:
    """A column's mean in a group and outside it or, with `level`, the share that has that label."""

    column: str
    level: str | None
    mean: float | str
    others: float | str


def spellings_in(
    encoding: Encoding, sample: pa.Table, numbers: Ints, table: Columns
) -> dict[str, dict[str, str]]:
    """The commonest way of writing each label, where that is not the label itself."""
    found: dict[str, dict[str, str]] = {}
    for feature in (each for each in encoding.features if each.kind in ("categorical", "binary")):
        column, kept = table.column(sample, numbers, feature.name), set(_levels(feature))
        (labels, places), texts = column.labels(feature.reading), column.distinct[0]
        rarest_first = np.argsort(np.bincount(places), kind="stable")
        written = {labels[each]: texts[each].strip() for each in rarest_first}
        found[feature.name] = {k: text for k, text in written.items() if k in kept and k != text}
    return {name: each for name, each in found.items() if each}


def _levels(feature: Feature) -> list[str | None]:
    if feature.kind == "categorical":
        return list(feature.levels)
    return [f"{value + 0:.15g}" for value in (feature.centre, feature.centre + feature.scale)]


def answers_to(questions: Sequence[Split], features: Floats) -> Bools:
    thresholds = np.array([each.threshold for each in questions], dtype=np.float32)
    return np.asarray(features[:, [each.place for each in questions]] <= thresholds)


@dataclass(frozen=True)
class Term:
    """One of the user's columns. Its methods take the whole matrix of encoded features."""

    feature: Feature
    span: slice
    spelt: Mapping[str, str]

    @property
    def has_labels(self) -> bool:
        return self.feature.kind in ("categorical", "binary")

    @property
    def is_two_valued(self) -> bool:
        """Then any third value is encoded as one of the two."""
        return self.feature.groups(0)[0].kind == "binary"

    def _labels(self) -> list[str | None]:
        return [level and self.spelt.get(level, level) for level in _levels(self.feature)]

    def _shown(self, value: float) -> float | str:
        if self.feature.kind == "date":
            return str(np.datetime64(math.floor(value), "D"))
        return float(value)

    def _blank(self, features: Floats) -> Bools:
        return np.asarray((features[:, self.span.stop - 1] > 0) & self.feature.flags_missing)

    def _cuts(self, features: Floats, parts: int) -> Floats:
        """Quantiles, rounded as far as the gaps to their neighbours allow."""
        values = self.feature.unscaled(features[~self._blank(features), self.span.start])
        if not len(values):
            return values
        ends = np.unique(np.quantile(values, np.linspace(0, 1, parts + 1), method="lower"))
        if len(distinct := np.unique(values)) <= max(parts, _MOST_VALUES_APART):
            return np.array([self._rounded_value(each) for each in distinct[:-1]])
        gaps = np.diff(ends)
        gaps = np.minimum(gaps, np.append(np.inf, gaps[:-1]))
        digits = -np.floor(np.log10(gaps / 2)).astype(int)
        if self.feature.kind == "date":
            digits[:] = 0
        cuts = [
            round(float(end), digit) + 0.0
            for end, digit in zip(ends, digits.tolist(), strict=False)
        ]
        # The least value makes a part of its own only where many rows have it.
        return np.unique(cuts[int(np.mean(values == ends[0]) < 1 / parts) :])

    def _rounded_value(self, value: float) -> float:
        """The shortest number that is encoded as this one is."""
        encoded = self.feature.scaled(np.array([value]))
        tried = (round(float(value), digits) + 0.0 for digits in range(-12, 16))
        return next((v for v in tried if self.feature.scaled(np.array([v])) == encoded), value)

    def _just_above(self, cut: float) -> float:
        """A cut of many digits stands for a value that rows have, and may lie a hair below it."""
        if not cut % 1 or float(f"{cut:.7g}") == cut:
            return cut
        digits = 4 - math.floor(math.log10(self.feature.scale))
        return round(float(cut) + 10.0**-digits, digits)

    def questions(self, features: Floats, parts: int) -> Iterator[Split]:
        feature, name, start = self.feature, self.feature.name, self.span.start
        blanks = feature.flags_missing or None in feature.levels

        def asked(place: int, threshold: float, met: Condition, by_low: bool) -> Split:
            other = replace(met, test=_OPPOSITES[met.test])
            other = replace(other, or_blank=blanks and met.value is not None and not met.or_blank)
            return Split(place, threshold, *((met, other) if by_low else (other, met)))

        if self.has_labels and len(both := self._labels()) == 2 and not blanks:
            yield Split(start, 0.5, *(Condition(name, "is", label) for label in both))
        elif self.has_labels:
            labels = self._labels()[-(self.span.stop - start - feature.flags_missing) :]
            for place, label in enumerate(self._labels() if feature.has_other else labels, start):
                met = Condition(name, "is blank") if label is None else Condition(name, "is", label)
                yield asked(place, 0.5, met, False)
        else:
            cuts = self._cuts(features, parts)
            for cut, threshold in zip(cuts, feature.scaled(cuts).tolist(), strict=True):
                met = Condition(
                    name, "<=", self._shown(self._just_above(cut)), blanks and threshold >= 0
                )
                yield asked(start, threshold, met, True)
        if feature.flags_missing:
            yield asked(start + 1, 0.5, Condition(name, "is blank"), False)

    def segments(self, features: Floats, like: Floats | None = None) -> tuple[Ints, list[str]]:
        """Each row's place among the names: labels, a few numbers, or quintiles of many. Those
        numbers are found in the rows `like`, if any are given."""
        own, like = features[:, self.span], features if like is None else like
        if self.has_labels:
            names = [label or "(blank)" for label in self._labels()]
            names += ["(other)"] if self.feature.has_other else []
            place = (own[:, 0] > 0.5) * 1
            if len(names) > 2:
                place = np.where(own.any(axis=1), own.argmax(axis=1), len(names))
                names.append("(other)")
        elif (
            len(distinct := np.unique(like[~self._blank(like), self.span.start]))
            <= _MOST_VALUES_APART
        ):
            names = [self._text(self._rounded_value(v)) for v in self.feature.unscaled(distinct)]
            place = np.searchsorted(distinct[:-1], own[:, 0])
        else:
            cuts = self._cuts(like, _BANDS)
            if not len(cuts):  # Nearly all rows have the highest value.
                cuts = np.array([self._rounded_value(self.feature.unscaled(distinct)[-2])])
            texts = list(map(self._text, cuts))
            inner = [f"over {low}, up to {high}" for low, high in itertools.pairwise(texts)]
            names = [f"up to {texts[0]}", *inner, f"over {texts[-1]}"]
            place = np.searchsorted(self.feature.scaled(cuts), own[:, 0])
        return np.where(self._blank(features), len(names), place), [*names, "(blank)"]

    def labelled(self, features: Floats) -> tuple[Ints, list[str]]:
        """As `segments`, but with each name once, blanks last, and a value that lies between a
        column's two apart from both."""
        (place, names), value = self.segments(features), features[:, self.span.start]
        place = np.where((value > 0) & (value < 1), len(names), place)
        names, last = [*names, "(other)"], ["(other)", "(blank)"]
        ordered = [*dict.fromkeys(name for name in names if name not in last), *last]
        return np.array([ordered.index(name) for name in names])[place], ordered

    def amounts(self, features: Floats) -> tuple[Floats, Floats]:
        """The column's own values, and how far each may be from what was read. A blank is NaN, and
        a value that was too far out to be given back is infinite."""
        encoded, feature = features[:, self.span.start].astype(np.float32), self.feature
        values, size = feature.unscaled(encoded), np.abs(encoded)
        # Studies of early formats stopped at `capped`, without the last, slight movement.
        ends = feature.scaled(np.array([np.inf]))
        lost = (size >= ends) | (size == capped(ends, np.array([feature.linear_range])))
        values[lost] = np.copysign(np.inf, encoded[lost])
        values[self._blank(features) | self._unflagged_blank(encoded)] = np.nan
        return values, self.error_at(values)

    def error_at(self, values: Floats) -> Floats:
        """The step to the next value that the encoding tells apart."""
        encoded = self.feature.scaled(values.ravel()).reshape(values.shape)
        steps = self.feature.unscaled(encoded + np.spacing(encoded)) - self.feature.unscaled(
            encoded
        )
        return np.where(np.isfinite(values), np.abs(steps), np.abs(values))

    def _unflagged_blank(self, encoded: Floats) -> Bools:
        """Where the encoding saw no blank, a later one took the centre. It is known for one where
        the centre has more decimals than the column's values."""
        feature, central = self.feature, encoded == 0
        if feature.flags_missing or not central.any():
            return np.zeros(len(encoded), bool)
        decimals = next((n for n in range(15) if round(feature.centre, n) == feature.centre), 15)
        others = np.unique(encoded[~central])
        if not decimals or (decimals <= _MOST_DECIMALS and len(others) <= _MOST_VALUES_APART):
            return np.zeros(len(encoded), bool)
        coarser = feature.scaled(feature.unscaled(others).round(decimals - 1)) == others
        return np.asarray(central & (2 * coarser.sum() >= len(others)))

    def _text(self, value: float) -> str:
        return str(self._shown(value)).removesuffix(".0")

    def traits(
        self, features: Floats, share: Floats, group: Bools
    ) -> Iterator[tuple[float, Trait]]:
        """Each with its contrast, in standard deviations."""
        blank, name = self._blank(features), self.feature.name
        columns: list[tuple[str | None, Floats, Floats]] = []
        if self.has_labels:
            place, names = self.segments(features)
            columns += [(names[each], 1.0 * (place == each), share) for each in np.unique(place)]
        else:
            columns += [(None, features[:, self.span.start], share * ~blank)]
            columns += [("(blank)", 1.0 * blank, share)]
        for level, values, weight in columns:
            sides = [weight * group, weight * ~group]
            if not all(side.any() for side in sides) or not np.ptp(values[weight > 0]):
                continue
            inside, outside = (float(np.average(values, weights=side)) for side in sides)
            gap = (inside - outside) / math.sqrt(np.cov(values, aweights=weight, ddof=0))
            if level is not None:
                # Of a label and its complement, name the one that the group has more of.
                yield max(gap, -0.99 * gap), Trait(name, level, inside, outside)
                continue
            means = (
                float(np.average(self.feature.unscaled(values), weights=side)) for side in sides
            )
            yield abs(gap), Trait(name, None, *map(self._shown, means))


def terms_of(encoding: Encoding, spellings: Spellings) -> list[Term]:
    return [Term(each, span, spellings.get(each.name, {})) for each, span in encoding.spans()]


def traits_of(
    terms: Sequence[Term], features: Floats, share: Floats, group: Bools
) -> tuple[Trait, ...]:
    """The few columns that most set a group apart."""
    each = [list(term.traits(features, share, group)) for term in terms]
    strongest = [max(found, key=lambda pair: pair[0]) for found in each if found]
    strongest.sort(key=lambda pair: -pair[0])
    return tuple(trait for gap, trait in strongest[:_MOST_TRAITS] if gap >= _LEAST_CONTRAST)


def shortened(conditions: Sequence[Condition]) -> tuple[Condition, ...]:
    """Without those that a later one implies."""

    def implied(one: Condition, later: Condition) -> bool:
        narrower = later.test == "is" or (later.test == one.test and one.test in ("<=", ">"))
        return later.column == one.column and narrower and later.or_blank <= one.or_blank

    return tuple(
        one
        for place, one in enumerate(conditions)
        if not any(implied(one, later) for later in conditions[place + 1 :])
    )
