"""A trial too large to hold. Models come from a sample, and average effects from every row.

One pass adds up each row's outcome less its prognostic score, as CUPED does with one covariate.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from raydesign.analysis.analyst import Analyst
from raydesign.columns.terms import Term
from raydesign.columns.trial import TrialCoding
from raydesign.core.prognosis import PrognosticModel
from raydesign.core.sample import balanced
from raydesign.core.seeds import keyed, stream
from raydesign.core.statements import Statement
from raydesign.core.types import Floats
from raydesign.data.experiment import has_equal_shares
from raydesign.data.finished import FinishedTrial
from raydesign.inference.clusters import by_cluster
from raydesign.inference.degenerate_outcomes import ranges_by_arm
from raydesign.inference.effects import AverageEffects
from raydesign.inference.glm import mean_of
from raydesign.inference.intervals import InterimEstimate, InterimEstimates
from raydesign.inference.prognosis import fit_prognosis
from raydesign.inference.segments import Segment, segments_of_totals
from raydesign.inference.stratified import StratumTotals
from raydesign.spec.study import AnalysisSpec
from raydesign.tables.contents import Piece
from raydesign.tables.survey import Mapper, running_total
from raydesign.tables.table import Table, numbered

_ROWS_TO_FIT = 50_000
_NEGLIGIBLE = 0.002
_GROUPS, _GROUPS_IF_MANY_STRATA, _MANY_STRATA = 2000, 500, 100


@dataclass(frozen=True)
class _Totals:
    residuals: StratumTotals
    scores: Floats
    """The count, the sum and the sum of squares of the prognostic scores."""
    observed_ranges: Floats
    segments: Floats
    """Rows, their weight and their weighted residual, by group, segment and arm."""
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def __add__(self, other: "_Totals") -> "_Totals":
        both = np.hstack([self.observed_ranges, other.observed_ranges])
        ends = np.column_stack([np.fmin.reduce(both, 1), np.fmax.reduce(both, 1)])
        residuals, scores = self.residuals.merged(other.residuals), self.scores + other.scores
        return _Totals(residuals, scores, ends, self.segments + other.segments)

    def latest(self) -> InterimEstimates:
        looks = (replace(look, bounds=self.bounds) for look in self.residuals.estimates())
        return InterimEstimates(
            tuple(map(self._with_one_more, looks, range(1, self.residuals.arms)))
        )

    def _with_one_more(self, look: InterimEstimate, arm: int) -> InterimEstimate:
        """Outcome of the other kind, if neither arm varies. Else it would claim certainty."""
        if np.ptp(self.observed_ranges[[0, arm]], axis=1).any():
            return look
        event = np.ptp(self.observed_ranges) / self.residuals.rows[[0, arm]].min()
        return replace(look, variance=look.variance + float(event) ** 2, freedom=2.0)

    def control_mean(self) -> tuple[float, float, Floats]:
        (count, total, squares), first = self.scores, self.latest().each[0]
        mean, own = total / count, first.variance * first.shared
        variance = own + (squares / count - mean**2) / count
        return mean + self.residuals.means[0], variance, np.full(self.residuals.arms - 1, -own)


@dataclass(frozen=True)
class _Pass:
    coding: TrialCoding
    model: PrognosticModel | None
    groups: int
    by: tuple[Term, Floats] | None

    def of_piece(self, piece: Piece, start: int, table: Table) -> list[_Totals]:
        names, found = [*self.coding.reader.roles.all], list[_Totals]()
        names += [self.by[0].feature.name] if self.by else []
        for batch, numbers in numbered(piece, start, list(dict.fromkeys(names))):
            read = self.coding.apply(batch, numbers, table)
            read = read.without({"": np.isnan(np.asarray(read.rows.outcome))})
            if not len(rows := read.rows):
                continue
            outcome = np.asarray(rows.outcome)
            score: Floats = np.zeros(len(rows))
            if model := self.model:
                score = mean_of(model.level + model.score(rows.features), model.logistic)
            rows, sums = replace(rows, outcome=outcome - score), np.zeros(0)
            if self.by:
                term, like = self.by
                values = term.feature.encode(table.column(read.source, rows.number, names[-1]))
                place, labels = term.segments(np.column_stack(values), like)
                shape, weight = (_GROUPS, len(labels), rows.arms), np.ones(len(rows))
                group = (keyed(0, rows.owner) % np.uint64(_GROUPS)).astype(np.int64)
                slots = np.ravel_multi_index((group, place, np.asarray(rows.arm)), shape)
                own = weight if rows.weight is None else rows.weight
                each = (weight, own, own * (outcome - score))
                sums = np.array(
                    [np.bincount(slots, e, np.prod(shape)).reshape(shape) for e in each]
                )
            scores = np.array([len(rows), score.sum(), score @ score])
            ends = ranges_by_arm(outcome, np.asarray(rows.arm), rows.arms)
            totals = _Totals(StratumTotals.of(rows, self.groups), scores, ends, sums)
            found = running_total([totals, *found])
        return found


class LargeTrialAnalyst(Analyst):
    def __init__(self, finished: FinishedTrial, options: AnalysisSpec, mapper: Mapper) -> None:
        super().__init__(finished.data, options)
        self._finished, self._mapper, held = finished, mapper, super().outcomes
        self._uses_all = not self._needs_attrition_weights()
        note = Statement(f"The figures rest on a random sample of {held:,} outcomes.")
        if self._uses_all:
            note = Statement(
                f"The model and its tests and values rest on a random {held:,} of them.",
                "Average effects, also those of segments, use every row.",
            )
        if self.data.encoding.features or not self._uses_all:
            self.data = replace(self.data, conduct=replace(self.data.conduct, notes=(note,)))

    def _needs_attrition_weights(self) -> bool:
        """Totals have none. It does if attrition follows the features, chances or strata."""
        sample = self.data.sample
        if self.aipw.attrition.columns:
            return True
        lost = np.isnan(sample.outcome)
        if not self._finished.trial.reader.roles.strata or lost.mean() < _NEGLIGIBLE:
            return False
        if sample.stratum is None:  # They are too small to tell.
            return True
        return not has_equal_shares(by_cluster(np.column_stack([lost, ~lost]), sample.stratum))

    @cached_property
    def _by(self) -> tuple[Term, Floats] | None:
        if self.options.by is None:
            return None
        term, values = self.segmentation
        return term, values[:: -(-len(values) // _ROWS_TO_FIT)]

    @cached_property
    def _totals(self) -> _Totals:
        rng, trial, model = stream(self.data.spec.seed, "prognosis"), self._finished.trial, None
        seen = balanced(self.dr_scores.seen, rng)
        seen = seen[np.sort(rng.permutation(len(seen))[:_ROWS_TO_FIT])]
        if seen.features.shape[1] and np.ptp(seen.outcome):
            known = (seen.features, seen.arm, seen.outcome, self.data.spec.direction.is_binary)
            model = fit_prognosis(*known, rng, seen.cluster)[0]
        many = len(trial.totals.chances.strata) > _MANY_STRATA
        each = _Pass(
            self._finished.coding, model, _GROUPS_IF_MANY_STRATA if many else _GROUPS, self._by
        )
        found: list[_Totals] = []
        for parts in self._mapper(each.of_piece, trial.survey.calls(trial.table)):
            found = running_total(parts + found)
        pa.default_memory_pool().release_unused()  # The learner needs the room.
        return replace(found[0], residuals=found[0].residuals.comparable(), bounds=self.aipw.bounds)

    @cached_property
    def estimator(self) -> AverageEffects:
        return self._totals if self._uses_all else self.aipw

    @property
    def outcomes(self) -> int:
        return int(self._totals.residuals.rows.sum()) if self._uses_all else super().outcomes

    def segments(self) -> tuple[str | None, tuple[Segment, ...]]:
        if not self._uses_all or self._by is None:
            return super().segments()
        (term, like), spec = self._by, self.data.spec
        named = (term.segments(like)[1], spec.labels[1:], self.confidence, spec.direction)
        return term.feature.name, segments_of_totals(
            self._totals.segments, *named, self.aipw.bounds
        )


def analyst_of(finished: FinishedTrial, options: AnalysisSpec, mapper: Mapper) -> Analyst:
    if finished.is_sampled:
        return LargeTrialAnalyst(finished, options, mapper)
    return Analyst(finished.data, options)
