"""Count the values in new rows that a fitted encoding never saw, such as Male for M."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from raydesign.columns.codes import how_to_settle, written
from raydesign.columns.encoding import Encoding, Feature
from raydesign.columns.values import Column, Columns, fold
from raydesign.core.errors import RaydesignError
from raydesign.core.types import Floats, Ints

_MOST_SHOWN = 6
_MOST_KEPT = 1000
_FEWEST_TO_JUDGE_SHARES = 30


def _listed(labels: list[str]) -> str:
    shown = (repr(label[:40]) for label in labels[:_MOST_SHOWN])
    return ", ".join(shown) + (", ..." if len(labels) > _MOST_SHOWN else "")


class Unseen:
    def __init__(self, encoding: Encoding, means: Floats) -> None:
        """`means` are those of the encoded columns, in the population that was fitted."""
        self._features, self._rows = encoding.features, 0
        self._usual = {f.name: means[span.stop - 1] * f.has_other for f, span in encoding.spans()}
        self._new: Counter[str] = Counter()
        self._blank: Counter[str] = Counter()
        self._labels: dict[str, Counter[str]] = defaultdict(Counter)
        self._codes: dict[str, set[float]] = defaultdict(set)

    def add(self, batch: pa.Table, numbers: Ints, table: Columns) -> None:
        self._rows += len(numbers)
        for feature in self._features:
            column = table.column(batch, numbers, feature.name)
            new, blank = _unseen_in(feature, column)
            if feature.kind == "continuous":
                self._codes[feature.name].update(_far_codes(feature, column))
            self._blank[feature.name] += int(blank.sum())
            self._new[feature.name] += int(new.sum())
            if new.any() and len(labels := self._labels[feature.name]) < _MOST_KEPT:
                texts, places = column.distinct
                labels.update(texts[place].strip() for place in places[new].tolist())

    def merged(self, other: "Unseen") -> "Unseen":
        self._rows += other._rows
        self._new.update(other._new)
        self._blank.update(other._blank)
        for name in (feature.name for feature in self._features):
            self._codes[name] |= other._codes[name]
            if len(self._labels[name]) < _MOST_KEPT:
                self._labels[name].update(other._labels[name])
        return self

    def warnings(self, source: str) -> Iterator[str]:
        """Refuses a column in which most rows are affected: its scores would all be wrong."""
        for feature in self._features:
            name, of = feature.name, f"of {self._rows:,} rows"
            if blank := self._blank[name]:
                yield (
                    f"{source}: column {name!r} is blank in {blank:,} {of}, and never was in the "
                    "analysis. Their scores may be off."
                )
            if codes := written(sorted(self._codes[name])):
                yield (
                    f"{source}: column {name!r} has {', '.join(codes)}, far from the analysed "
                    f"values. {how_to_settle(codes)}"
                )
            if not (share := self._beyond_usual(feature)):
                continue
            labels = [label for label, _ in self._labels[name].most_common()]
            never = "had rarely or never" if feature.has_other else "never saw"
            found = (
                f"{source}: in {self._new[name]:,} {of}, column {name!r} has values that the "
                f"analysis {never}: {_listed(labels)}. It has {_listed(_known(feature))}."
            )
            if share > 0.5:
                raise RaydesignError(
                    f"{found} Nothing was scored. Spell them as it does or, to score "
                    "regardless, name them in `missing`."
                )
            yield f"{found} Their scores may be off."

    def _beyond_usual(self, feature: Feature) -> float:
        """Of the rows that would usually have a level of their own, the share that has none."""
        share, usual = self._new[feature.name] / max(self._rows, 1), self._usual[feature.name]
        if not feature.has_other:
            return share
        if self._rows < _FEWEST_TO_JUDGE_SHARES:
            return 0
        noise = max(0.05, 4 * math.sqrt(usual * (1 - usual) / self._rows))
        return float((share - usual) / (1 - usual)) if share - usual > noise else 0


def _known(feature: Feature) -> list[str]:
    if feature.kind == "binary":
        return [f"{value:.15g}" for value in (feature.centre, feature.centre + feature.scale)]
    return [level for level in feature.levels if level is not None]


def _far_codes(feature: Feature, column: Column) -> list[float]:
    values = feature.values(column)
    reach = feature.linear_range * feature.scale
    if not np.any(np.abs(values - feature.centre) > reach):
        return []
    return [code for code in column.codes_among(values) if abs(code - feature.centre) > reach]


def _unseen_in(feature: Feature, column: Column) -> tuple[np.ndarray, np.ndarray]:
    """The rows with a new label, and those with a blank that is new."""
    if feature.kind == "categorical":
        outside, (texts, places) = feature.places(column) == len(feature.levels), column.distinct
        blank = np.array([column.spelling.is_missing(fold(t)) for t in texts], dtype=bool)[places]
        return outside & ~blank, outside & blank & (not feature.has_other)
    values = feature.values(column)
    blank, new = np.isnan(values), np.zeros(len(values), dtype=bool)
    if feature.kind == "binary":
        place = (values - feature.centre) / feature.scale
        new = ~blank & ~np.isclose(place, 0, atol=1e-4) & ~np.isclose(place, 1, atol=1e-4)
    return new, blank & (not feature.flags_missing)
