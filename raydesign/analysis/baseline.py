"""Describe each arm's features in the user's own units, from the encoded ones."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from raydesign.columns.terms import Term
from raydesign.core.types import Bools, Floats, Ints
from raydesign.data.experiment import ExperimentData
from raydesign.findings.baseline import Baseline, Characteristic
from raydesign.spec.stopping import BEST

_ALIKE = 0.01
"""Chances of an arm that differ by less than this share count as equal."""
_QUARTILES = (0.5, 0.25, 0.75)
_DIGITS = 3


@dataclass(frozen=True)
class _Groups:
    """Weighted groups of people, which may overlap."""

    members: Sequence[Ints]
    weight: Floats

    def each(self, values: Floats) -> Iterator[tuple[Floats, Floats]]:
        """The values that are not NaN, and their weights."""
        for members in self.members:
            known = members[~np.isnan(values[members])]
            yield values[known], self.weight[known]

    def moments(self, values: Floats) -> Floats:
        """Each group's mean and variance. With equal weights that is the sample variance."""
        found = np.full((len(self.members), 2), np.nan)
        for place, (own, weight) in enumerate(self.each(values)):
            if len(own):
                found[place, 0] = mean = own[0] + np.average(own - own[0], weights=weight)
            if len(own) > 1:
                total = weight.sum()
                found[place, 1] = weight @ (own - mean) ** 2 / (total - weight @ weight / total)
        return found

    def shares(self, place: Ints, levels: int) -> Floats:
        """Levels × groups × the share and its variance."""
        sums = [np.bincount(place[each], self.weight[each], levels) for each in self.members]
        share = np.transpose(sums) / np.sum(sums, axis=1)
        return np.stack([share, share * (1 - share)], axis=2)

    @property
    def effective_sizes(self) -> Floats:
        weights = (self.weight[each] for each in self.members)
        return np.array([each.sum() ** 2 / (each @ each) for each in weights])


@dataclass(frozen=True)
class _Arms:
    """The groups are the arms, and then any earlier parts of control."""

    count: int
    controls: Ints
    """The group that each treatment is compared with."""
    plain: _Groups
    weighted: _Groups | None

    def differences(self, moments: Floats) -> Floats:
        treated, control = moments[1 : self.count], moments[self.controls]
        gap, spread = treated[:, 0] - control[:, 0], np.sqrt((treated + control)[:, 1] / 2)
        return np.where(gap == 0, 0, gap / spread)

    def of_labels(self, name: str, place: Ints, names: Sequence[str]) -> list[Characteristic]:
        shares = self.plain.shares(place, len(names))
        weighted = self.weighted.shares(place, len(names)) if self.weighted else None
        members = self.plain.members[: self.count]
        counts = np.transpose([np.bincount(place[each], None, len(names)) for each in members])
        return [
            Characteristic(
                name,
                "share",
                np.column_stack([counts[level], shares[level, : self.count, 0]]),
                self.differences(shares[level]),
                None if weighted is None else self.differences(weighted[level]),
                label,
            )
            for level, label in enumerate(names)
            if counts[level].any()
        ]

    def of_amounts(self, term: Term, features: Floats) -> Iterator[Characteristic]:
        (values, errors), feature = term.amounts(features), term.feature
        unit, blank = "date" if feature.kind == "date" else feature.unit, np.isnan(values)
        # Values too far out to be given back have kept their order, and so their quartiles.
        lost = np.isinf(values).any()
        compared = np.where(blank, np.nan, features[:, term.span.start]) if lost else values
        moments = self.plain.moments(compared)
        if lost:
            figures = np.array([_quartiles(*each) for each in self.plain.each(values)])
            spread = figures[:, 2] - figures[:, 1]
            bounds = np.nan_to_num(term.error_at(figures), posinf=0).max(axis=1)
        else:
            spread = np.sqrt(moments[:, 1])
            figures = np.column_stack([moments[:, 0], spread])
            # Their root mean square bounds the error of a mean, and that of an SD.
            bounds = np.sqrt(self.plain.moments(errors**2)[:, 0])
        yield Characteristic(
            feature.name,
            "median" if lost else "mean",
            figures[: self.count],
            self.differences(moments),
            self.differences(self.weighted.moments(compared)) if self.weighted else None,
            unit=unit,
            decimals=_decimals(spread[: self.count], bounds[: self.count], feature.scale),
        )
        if blank.any():
            yield self.of_labels(feature.name, 1 * blank, ["", "(blank)"])[-1]


def _quartiles(values: Floats, weight: Floats) -> Floats:
    if not len(values):
        return np.full(3, np.nan)
    return np.asarray(np.quantile(values, _QUARTILES, weights=weight, method="inverted_cdf"))


def _decimals(spread: Floats, errors: Floats, scale: float) -> Ints:
    """Three digits of the typical spread, unless an arm's figures may be wrong in the last."""
    spread = spread[np.isfinite(spread) & (spread > 0)]
    typical = float(np.quantile(spread, 0.5, method="lower")) if len(spread) else scale
    wanted = max(_DIGITS - 1 - math.floor(math.log10(typical)), 0)
    return np.asarray(np.fmin(wanted, np.floor(-np.log10(4 * errors))).astype(np.int64))


def _arms_of(data: ExperimentData) -> _Arms:
    sample, count = data.sample, len(data.spec.labels)
    members = [np.flatnonzero(sample.arm == arm) for arm in range(count)]
    controls = np.zeros(count - 1, np.int64)
    if sample.offered is not None or (data.conduct.looks and data.spec.goal == BEST):
        for arm in range(1, count):
            earlier: Bools = sample.batch[members[0]] <= sample.batch[members[arm]].max(initial=0)
            if earlier.any() and not earlier.all():
                controls[arm - 1] = len(members)
                members.append(members[0][earlier])
    plain, chance = np.ones(len(sample)), sample.chance_of_arm
    if everybody := data.everybody:  # An abundant arm was thinned unevenly.
        enrolled = everybody.sample[everybody.kept]
        plain, chance = enrolled.probability / sample.probability, enrolled.chance_of_arm
    # A file's strata have shares that differ a little even where the chances did not.
    stated = sample.chances is not None or data.conduct.decision is not None
    unequal = any(np.ptp(chance[each]) > _ALIKE * chance[each].max() for each in members[:count])
    weighted = _Groups(members, plain / chance) if stated and unequal else None
    return _Arms(count, controls, _Groups(members, plain), weighted)


def baseline_of(
    data: ExperimentData, terms: Sequence[Term], randomised: int, all_seen: bool
) -> Baseline | None:
    """Of everybody randomised, with an outcome or not. `all_seen` is whether the encoding was
    fitted to them all."""
    if not terms:
        return None
    arms, sample, rows = _arms_of(data), data.sample, list[Characteristic]()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for term in terms:
            if term.has_labels:
                rows += arms.of_labels(term.feature.name, *term.labelled(sample.features))
            else:
                rows += arms.of_amounts(term, sample.features)
    sizes = (arms.weighted or arms.plain).effective_sizes
    from_file = data.conduct.decision is None
    sampled = bool(data.everybody) or (from_file and len(sample) < data.problem.cells.total)
    found = Baseline(
        data.spec.labels,
        [len(each) for each in arms.plain.members[: arms.count]],
        rows,
        math.sqrt(np.max(1 / sizes[1 : arms.count] + 1 / sizes[arms.controls])),
        sampled=sampled,
        left_out=0 if sampled else randomised - len(sample),
        clustered=sample.cluster is not None,
        unknown_chances=bool(np.isnan(sample.propensity).any()),
        closed_arms=bool(arms.controls.any()),
    )
    two_valued = tuple(term.feature.name for term in terms if term.is_two_valued)
    return found if all_seen else replace(found, two_valued=two_valued)
