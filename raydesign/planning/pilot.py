"""What a past trial shows of its effects, less what may be sampling error."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from raydesign.analysis.analyst import Analyst
from raydesign.core.seeds import stream
from raydesign.core.types import Floats
from raydesign.data.experiment import ExperimentData
from raydesign.data.historical import HistoricalData
from raydesign.spec.study import AnalysisSpec, StudySpec

_MOST_SLOPE = 1.5


class Pilot:
    """Historical data as a finished trial. It must have had every arm."""

    def __init__(self, past: HistoricalData, labels: Sequence[str]) -> None:
        spec = StudySpec(goal="auq", arms=list(labels), outcome_type=past.direction.outcome_type)
        data = ExperimentData.of_trial(past.trial, spec)
        self._analyst = Analyst(data, AnalysisSpec(), stream(past.seed, "pilot"))

    @cached_property
    def effects(self) -> Floats:
        return np.array([look.estimate for look in self._analyst.aipw.latest().each])

    def cautious_effects(self) -> Floats | None:
        """One standard error nearer to 0, or None unless every effect is shown."""
        looks = self._analyst.aipw.latest()
        if not all(each.low > 0 or each.high < 0 for each in looks.intervals()):
            return None
        errors = np.sqrt([look.variance for look in looks.each])
        return np.asarray(self.effects - np.sign(self.effects) * errors)

    def departures(self, features: Floats) -> Floats | None:
        """Of these people's effects from the average, or None unless targeting is shown to help.

        They are the learner's, scaled by how far effects really followed them among people whom it
        had not seen, less one standard error.
        """
        evaluation = self._analyst.evaluation
        held_out, ranking = evaluation.held_out, evaluation.ranking
        if not (held_out and ranking and evaluation.targeting.helps):
            return None
        test, unseen = ranking.calibration(), held_out.uplift
        squares = np.sum(held_out.own(unseen - unseen.mean(axis=1, keepdims=True)) ** 2)
        slope = min(
            ranking.unit * (test.estimate - math.sqrt(test.variance)) / squares, _MOST_SLOPE
        )
        seen, predict = evaluation.people.gains.astype(np.float64), self._analyst.gains
        uplift = predict(features, np.zeros(len(features), dtype=np.int64)).astype(np.float64)
        # The model that saw every row is bolder than those whose slope was measured.
        slope *= math.sqrt(squares / max(np.sum((seen - seen.mean(axis=0)) ** 2), squares))
        return np.asarray(slope * (uplift - uplift.mean(axis=0)))
