"""How many units one method needs to do as well as another, never beyond the sizes run."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from raydesign.core.seeds import stream
from raydesign.core.types import Floats

RESAMPLES = 1000


@dataclass(frozen=True)
class Curve:
    """Performance against size, higher being better. Row 0 of `scores` is the estimate, and the
    rest are bootstrap resamples of the trials."""

    sizes: Floats
    scores: Floats

    def sizes_reaching(self, targets: Floats) -> Floats:
        """For each row: 0 if the smallest size beats the target, and infinity if none reaches it.

        More data cannot hurt, so each row is made monotone. Between sizes it is linear in log size.
        """
        found = np.empty(len(targets))
        for row, (scores, target) in enumerate(zip(self.scores, targets, strict=True)):
            rising = scores if np.all(scores[1:] >= scores[:-1]) else isotonic_regression(scores).x
            above = int(np.searchsorted(rising, target))
            if above == len(rising):
                found[row] = math.inf
            elif not above:
                found[row] = self.sizes[0] if rising[0] == target else 0
            else:
                along = (target - rising[above - 1]) / (rising[above] - rising[above - 1])
                found[row] = self.sizes[above - 1] ** (1 - along) * self.sizes[above] ** along
        return found


def paired_curves(values: list[Floats], sizes: list[Floats], is_error: bool) -> list[Curve]:
    """Each of `values` is trials × sizes for the same trials, which are resampled together."""
    trials = len(values[0])
    rng, together = stream(0, "savings"), np.hstack(values)
    resampled = (
        np.bincount(rng.integers(trials, size=trials), minlength=trials) @ together / trials
        for _ in range(RESAMPLES)
    )
    scores = np.vstack([together.mean(axis=0), *resampled])
    if is_error:
        # An error falls as a power of the size, which is a straight line in logarithms.
        scores = -np.log(scores) if scores.min() > 0 else -scores
    parts = np.split(scores, np.cumsum([len(each) for each in sizes])[:-1], axis=1)
    return [Curve(each, part) for each, part in zip(sizes, parts, strict=True)]


@dataclass(frozen=True)
class Ratio:
    """An estimate and a 95% interval. Infinity means over `most`, and 0 under `least`."""

    estimate: float
    low: float
    high: float
    least: float
    most: float

    @staticmethod
    def of(ratios: Floats, least: float, most: float) -> "Ratio":
        low, high = np.quantile(ratios[1:], [0.025, 0.975], method="nearest").tolist()
        return Ratio(float(ratios[0]), low, high, least, most)

    def _word(self, value: float) -> str:
        shown = min(max(value, self.least), self.most)
        number = (
            f"{shown:.0f}" if shown >= 20 else f"{shown:.1f}" if shown >= 0.95 else f"{shown:.2g}"
        )
        return {0: "under ", math.inf: "over "}.get(value, "") + number

    def text(self, interval: str = "") -> str:
        if self.least == self.most:  # One size can only say which is ahead.
            if self.low != self.high:
                return "no clear gap"
            if round(self.most, 1) == 1:
                return "better" if self.low > 1 else "worse"
        if self.low == self.high and self.low in (0, math.inf):
            return f"{self._word(self.estimate)}×"
        return (
            f"{self._word(self.estimate)}× ({interval}{self._word(self.low)} to"
            f" {self._word(self.high)})"
        )


def saving_at(method: Curve, rival: Curve, place: int) -> Ratio:
    """The rival's size that matches one size of the method, over that size."""
    size = method.sizes[place]
    needed = rival.sizes_reaching(method.scores[:, place])
    return Ratio.of(needed / size, rival.sizes[0] / size, rival.sizes[-1] / size)


def saving_against(method: Curve, rival: Curve, place: int) -> Ratio:
    """One size of the rival, over the method's size that matches it."""
    size = rival.sizes[place]
    with np.errstate(divide="ignore"):
        ratios = size / method.sizes_reaching(rival.scores[:, place])
    return Ratio.of(ratios, size / method.sizes[-1], size / method.sizes[0])


def verdict(method: Curve, rival: Curve) -> str:
    """At the method's largest size if the RCT sizes reach that far, and otherwise against the
    largest RCT that the method clearly reaches."""
    last = saving_at(method, rival, -1)
    if last.low > 1 and math.isfinite(last.estimate):
        return _matches(last.estimate * method.sizes[-1], method.sizes[-1], last)
    for place in reversed(range(len(rival.sizes))):
        ratio, size = saving_against(method, rival, place), rival.sizes[place]
        if ratio.low == 0:
            continue
        if ratio.low <= 1 or ratio.most < 1:
            break
        if round(ratio.most, 1) == 1:
            return (
                f"does better than an RCT of the same {size:,.0f} units; other sizes would show by"
                " how much"
            )
        sentence = _matches(size, size / min(ratio.estimate, ratio.most), ratio)
        if place + 1 < len(rival.sizes) and rival.sizes[place + 1] <= method.sizes[-1]:
            sentence += f", but saves nothing clear at {rival.sizes[place + 1]:,.0f}"
        return sentence
    sentence = "is no better than an RCT on this data"
    if last.high < 1 and (last.high > 0 or last.least <= 1):
        sentence += f", and worse at {method.sizes[-1]:,.0f} units"
    return sentence


def _matches(rct_size: float, size: float, ratio: Ratio) -> str:
    rct_units, units = (f"{float(f'{n:.3g}'):,.0f}" for n in (rct_size, size))
    bound = "fewer than " * math.isinf(ratio.estimate)
    return f"matches an RCT of {rct_units} with {bound}{units} units: {ratio.text('95% interval ')}"
