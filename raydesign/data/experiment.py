"""An experiment's data, whether a study, a file or a simulation gave them."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np
import pyarrow as pa
from scipy.special import chdtrc

from raydesign.columns.encoding import Encoding
from raydesign.columns.terms import Spellings
from raydesign.core.attrition import attrition_warnings
from raydesign.core.guardrails import GuardrailLook
from raydesign.core.looks import Decision, Look
from raydesign.core.problem import Cells, Problem, cost_terms
from raydesign.core.rows import Rows
from raydesign.core.sample import Sample
from raydesign.core.statements import Statement
from raydesign.core.subsample import Everybody
from raydesign.core.types import Bools, Floats, Ints
from raydesign.inference.clusters import cluster_counts
from raydesign.spec.study import StudySpec
from raydesign.tables.table import Table

_UNEQUAL_LEVEL, _LEAST_EXPECTED = 0.01, 5
MOST_LONE = 0.02
"""The share of rows that may be in strata that lack an arm's outcome, if strata are to be used."""


@dataclass(frozen=True)
class Conduct:
    """How the experiment went, as far as the arrays do not say."""

    interval: str = "final"
    """The kind that it has earned: "final", "adjusted", "anytime" or "none"."""
    running: bool = False
    missing: Mapping[str, int] = field(default_factory=dict)
    """Outcomes, by the reason."""
    notes: tuple[Statement, ...] = ()
    """On what the figures rest on."""
    warnings: tuple[str, ...] = ()
    looks: tuple[Look, ...] = ()
    guardrail_looks: tuple[GuardrailLook, ...] = ()
    awaited: tuple[str, ...] = ()
    """The further outcomes of which some are still pending."""
    decision: Decision | None = None
    """Of a study. A finished trial from a file has none."""

    @staticmethod
    def of(sample: Sample, labels: tuple[str, ...]) -> "Conduct":
        """Of an experiment that has ended."""
        keys, lost = np.column_stack([sample.batch + 1, sample.arm]), np.isnan(sample.outcome)
        if not lost.any():
            return Conduct()
        assigned, missing = (Counter(map(tuple, each.tolist())) for each in (keys, keys[lost]))
        cluster = None if sample.eligible is None else sample.cluster
        clusters = cluster_counts(sample.batch, sample.arm, lost, cluster)
        warnings = attrition_warnings(assigned, missing, labels, int(keys[-1, 0]), "", clusters)
        return Conduct(missing={"missing": int(lost.sum())}, warnings=tuple(warnings))


@dataclass(frozen=True)
class ExperimentData:
    """Outcomes are turned so that higher is better."""

    spec: StudySpec
    sample: Sample
    costs: Floats
    """Of each treatment over control, for each unit of the sample."""
    problem: Problem
    """The population, as counts and means."""
    population: Callable[[], Rows]
    """Everybody or, of very many, an even spread."""
    encoding: Encoding = Encoding(())  # noqa: RUF009 (it is frozen)
    spellings: Spellings = field(default_factory=dict)
    conduct: Conduct = field(default_factory=Conduct)
    column: Callable[[str, Ints], tuple[pa.Table, Ints, Table] | None] | None = None
    """Reads one that is no feature, for the units at these places: rows, numbers and source."""
    everybody: Everybody | None = None
    """If `sample` is only a subsample of a study."""

    @property
    def enrolled(self) -> Sample:
        """Everybody, to be counted. It may lack the features."""
        return self.everybody.sample if self.everybody else self.sample

    def with_enrolled(self, enrolled: Sample) -> "ExperimentData":
        """The same people, with other outcomes or open arms."""
        if not self.everybody:
            return replace(self, sample=enrolled)
        own = enrolled[self.everybody.kept]
        sample = replace(self.sample, outcome=own.outcome, offered=own.offered)
        return replace(self, sample=sample, everybody=replace(self.everybody, sample=enrolled))

    @staticmethod
    def of_trial(
        sample: Sample, spec: StudySpec, costs: Floats | None = None, total: int | None = None
    ) -> "ExperimentData":
        """The units of a finished trial are its population, or a random sample of `total`. `costs`
        are those in columns."""
        size, arms = len(sample), len(spec.labels)
        sample = replace(sample, probability=sample.probability * (size / (total or size)))
        means = sample.features.mean(axis=0, keepdims=True, dtype=np.float64)
        cells = Cells(np.array([total or size]), means, None, arms)
        mean_costs = None if costs is None else costs.mean(axis=0, keepdims=True, dtype=np.float64)
        cost, by_arm = cost_terms(spec.costs, mean_costs, cells)
        kind = spec.direction.outcome_type
        problem = Problem(spec.goal, kind, size, cells, _no_candidates, cost, costs=by_arm)
        rows = Rows(np.arange(size), sample.features, sample.cell, costs=costs, arms=arms)
        return ExperimentData(
            spec, sample, spec.costs.of(costs, size)[:, 1:], problem, lambda: rows
        )


def _no_candidates() -> NoReturn:
    raise NotImplementedError("nobody is enrolled from a finished trial")


def comparable(rows: Rows) -> Bools:
    """The rows whose stratum has an outcome in every arm."""
    if rows.stratum is None:
        return np.ones(len(rows), bool)
    strata, place = np.unique(rows.stratum, return_inverse=True)
    seen, slots = ~np.isnan(np.asarray(rows.outcome)), rows.arms * place + np.asarray(rows.arm)
    counts = np.bincount(slots, seen, rows.arms * len(strata)).reshape(-1, rows.arms)
    return np.asarray(counts.min(axis=1)[place] > 0)


def with_outcome(sample: Sample, outcome: Floats, arms: int) -> Sample:
    """The same units, with another outcome in the primary's place. A few strata that lack it in an
    arm join another. If many do, strata only set the chances."""
    stratum = sample.stratum
    if stratum is not None and sample.eligible is None:  # A study's estimator pools its own.
        known = (np.arange(len(sample)), sample.features, sample.cell, sample.arm, outcome)
        lone = ~comparable(Rows(*known, stratum=stratum, arms=arms))
        joined = np.unique(np.where(lone, stratum[lone.argmin()], stratum), return_inverse=True)[1]
        stratum = joined if lone.mean() <= MOST_LONE else None
    return replace(sample, outcome=outcome, stratum=stratum)


def sample_of_trial(rows: Rows, chances: Floats | None) -> Sample:
    """Without stated `chances`, or with strata, each arm's share of the rows is its chance."""
    assert rows.arm is not None
    assert rows.outcome is not None
    arm, zeros = rows.arm.astype(np.int64), np.zeros(len(rows), np.int64)
    stratum, cluster = (
        None if keys is None else np.unique(keys, return_inverse=True)[1]
        for keys in (rows.stratum, rows.unit)
    )
    if chances is not None and stratum is None:
        own = chances[np.arange(len(arm)), arm]
    else:
        group = zeros if stratum is None else stratum
        counts = np.bincount(rows.arms * group + arm, None, rows.arms * (group.max() + 1))
        counts = counts.reshape(-1, rows.arms)
        shares = counts / counts.sum(axis=1, keepdims=True)
        own, chances = shares[group, arm], None if has_equal_shares(counts) else shares[group]
    sample = Sample(
        rows.features, zeros, arm, rows.outcome, zeros, own, np.where(arm, own, 1 - own)
    )
    return replace(sample, stratum=stratum, cluster=cluster, chances=chances, further=rows.further)


def has_equal_shares(counts: Ints | Floats) -> bool:
    """Whether the rows' shares differ by no more than sampling error. Rows too small to test, as
    blocks of four are, must agree exactly."""
    if not (freedom := (len(counts) - 1) * (counts.shape[1] - 1)):
        return True
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    if np.average(expected.min(axis=1) < _LEAST_EXPECTED, weights=counts.sum(axis=1)) > 0.2:
        return bool(np.allclose(counts, expected))
    return bool(chdtrc(freedom, np.sum((counts - expected) ** 2 / expected)) > _UNEQUAL_LEVEL)
