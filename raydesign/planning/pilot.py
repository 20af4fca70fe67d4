"""What a past trial shows of its effects, less what may be its luck."""

import math
from functools import cached_property
from typing import NoReturn

import numpy as np

from raydesign.core.problem import Cells, Problem
from raydesign.core.sample import Sample
from raydesign.core.seeds import stream
from raydesign.core.types import Floats
from raydesign.data.historical import HistoricalData
from raydesign.inference.aipw import AIPW
from raydesign.inference.crossfit import HeldOut
from raydesign.inference.intervals import Confidence
from raydesign.inference.targeting import Ranking
from raydesign.learners.fitting import UpliftFitter

_MOST_SLOPE = 1.5


def _no_candidates() -> NoReturn:
    raise NotImplementedError("nobody is enrolled from a past trial")


class Pilot:
    """The past as a finished study of its own rows. It must have had every arm."""

    def __init__(self, past: HistoricalData, arms: int) -> None:
        rows, self._rng = len(past.arm), stream(past.seed, "pilot")
        chance, zeros = (np.bincount(past.arm) / rows)[past.arm], np.zeros(rows, dtype=np.int64)
        propensity = np.where(past.arm, chance, 1 - chance)
        self._sample = Sample(
            past.features, zeros, past.arm, past.outcome, zeros, chance, propensity
        )
        cells = Cells(np.array([rows]), past.features.mean(axis=0, keepdims=True), None, arms)
        self._problem = Problem("auq", past.direction.outcome_type, rows, cells, _no_candidates)
        self._evidence = AIPW(self._sample, self._problem, self._rng)

    @cached_property
    def effects(self) -> Floats:
        return np.array([look.estimate for look in self._evidence.latest().each])

    def cautious_effects(self) -> Floats | None:
        """One standard error nearer to 0, or None unless every effect is shown."""
        looks = self._evidence.latest()
        if not all(each.low > 0 or each.high < 0 for each in looks.intervals()):
            return None
        errors = np.sqrt([look.variance for look in looks.each])
        return np.asarray(self.effects - np.sign(self.effects) * errors)

    def departures(self, features: Floats) -> Floats | None:
        """Of these people's effects from the average, or None unless targeting is shown to help.

        They are the learner's, scaled by how far effects really followed them among people whom it
        had not seen, less one standard error.
        """
        fitter, rng = UpliftFitter("auto", self._problem), self._rng
        units = self._evidence.dr_scores()
        held_out = HeldOut.of(fitter.fit_and_predict(rng), units, rng)
        if held_out is None:
            return None
        ranking = Ranking(held_out, np.zeros(held_out.uplift.shape[1:]), rng)
        if not ranking.targeting(Confidence()).helps:
            return None
        test, unseen = ranking.calibration(), held_out.uplift
        squares = np.sum(held_out.own(unseen - unseen.mean(axis=1, keepdims=True)) ** 2)
        slope = min((test.estimate - math.sqrt(test.variance)) / squares, _MOST_SLOPE)
        predict = fitter.fit(self._sample, rng)
        seen = predict(self._sample.features, self._sample.cell).astype(np.float64)
        uplift = predict(features, np.zeros(len(features), dtype=np.int64)).astype(np.float64)
        # The model that saw every row is bolder than those whose slope was measured.
        slope *= math.sqrt(squares / max(np.sum((seen - seen.mean(axis=0)) ** 2), squares))
        return np.asarray(slope * (uplift - uplift.mean(axis=0)))
