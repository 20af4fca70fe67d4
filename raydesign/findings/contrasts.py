"""Decide who is compared with whom, and line up their trials for the judge."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from raydesign.core.types import Floats
from raydesign.findings.comparison import RIVALS, SERIES, SQUARE_ROOT, Comparison
from raydesign.findings.outcome_metrics import BARRED, WITHOUT_PROXY
from raydesign.goals.base import Metric
from raydesign.inference.paired import PairedMeans
from raydesign.inference.savings import LEAST_TRIALS, Contest, Saving, judge

Source = Literal["design", "learner", "both", "proxy", "balanced", "square-root"]
EACH_RIVAL: dict[str, Source] = {"rct": "balanced", "square-root": "square-root"}
"""With a budget in money, the source of a method's saving over each rival design alone."""
_ROUNDING = 1e-9
_MORE_BARRED = 0.05


@dataclass(frozen=True)
class Contrast:
    """One method against the RCT, or itself without the proxy, on the trials that all finished.
    With a budget in money, the square-root allocation is a rival too."""

    series: dict[str, Any]
    metric: Metric
    source: Source
    rival_learners: list[str]
    sizes: list[int]
    units: Floats
    """The sizes that the design reached or, in money or with whole clusters, its budgets."""
    trials: int
    has_data_noise: bool
    """Whether the intervals allow for it. Format 1 did not store it, and a known truth has none."""
    contest: Contest | None
    """None with too few trials."""
    savings: tuple[Saving, ...] = ()
    withheld: bool = False
    """Whether a verdict was withheld, since guardrails barred more of the losing side's arms."""
    rival_designs: Sequence[str] = ()
    """With a budget in money, the design of each of `rival_learners`."""
    few_clusters: bool = False
    """Whether the past trial has too few for any verdict."""

    @property
    def in_money(self) -> bool:
        return bool(self.rival_designs)

    def design_of(self, rival: int) -> str:
        if self.rival_designs:
            return self.rival_designs[rival]
        return str(self.series["design"]) if self.source == "proxy" else "rct"

    def places(self, *verdicts: str) -> list[int]:
        """Of the sizes that have one of these verdicts."""
        return [place for place, each in enumerate(self.savings) if each.verdict in verdicts]


@dataclass(frozen=True)
class _Series:
    """One method's trials, at the sizes that most of them have."""

    names: dict[str, Any]
    values: pd.DataFrame
    units: pd.Series
    changes: dict[tuple[int, int], Floats]
    """By trial and size."""


def contrasts(comparison: Comparison) -> list[Contrast]:
    """All contrasts on one data set and goal are judged together."""
    own, found = comparison.on_own_metric(comparison.results), []
    for (dataset, goal), rows in own.groupby(["dataset", "goal"], sort=False):
        question = list(_Contrasts(comparison, dataset, goal, rows).contrasts())
        judged = iter(judge([each.contest for each in question if each.contest]))
        for each in question:
            savings = next(judged) if each.contest else []
            if not each.has_data_noise or each.few_clusters:
                savings = [replace(saving, verdict="cannot tell") for saving in savings]
            each = replace(each, savings=tuple(savings))
            found.append(_allowing_for_guardrails(each, comparison))
    return found


def _allowing_for_guardrails(contrast: Contrast, comparison: Comparison) -> Contrast:
    """A small study misses a breach that a large one finds, and then earns more for its error."""
    series, results, savings = contrast.series, comparison.results, list(contrast.savings)
    if not comparison.further_of(series["dataset"]).guardrails or not contrast.metric.uses_cost:
        return contrast
    results = results[results.metric.str.startswith(f"{BARRED}:")]

    def barred(names: dict[str, Any], size: float) -> Floats:
        """The mean share for each arm. Between the sizes that were run, it is interpolated."""
        rows = results[(results[SERIES] == pd.Series(names)).all(axis=1)]
        means = rows.pivot_table("value", "size", "metric")
        return np.array([np.interp(np.log(size), np.log(means.index), means[a]) for a in means])

    for place in contrast.places("saving", "loss"):
        saving, size = savings[place], contrast.sizes[place]
        ratio = saving.ratio
        assert ratio is not None
        rival = series | {"learner": contrast.rival_learners[saving.rival]}
        rival |= {"design": contrast.design_of(saving.rival)}
        more = barred(rival, size * np.clip(ratio.estimate, ratio.least, ratio.most))
        more = (more - barred(series, size)) * (1 if saving.verdict == "saving" else -1)
        if np.any(more > _MORE_BARRED):
            savings[place] = replace(saving, verdict="cannot tell")
    return replace(contrast, savings=tuple(savings), withheld=tuple(savings) != contrast.savings)


def _able(method: _Series, rivals: list[_Series]) -> list[_Series]:
    """A balanced trial that the pool cannot supply leaves the square-root allocation as rival."""
    others = [each for each in rivals if each.names["design"] != "rct"]
    if method.names["design"] in RIVALS or not others:
        return rivals
    sizes = set(method.values.columns)
    return rivals if all(sizes <= set(each.values.columns) for each in rivals) else others


class _Contrasts:
    def __init__(self, comparison: Comparison, dataset: str, goal: str, rows: pd.DataFrame) -> None:
        self._metric, self._facts = comparison.metrics[goal], comparison.datasets[dataset]
        self._sign = -1 if self._metric.is_error else 1
        self._asked_for = comparison.learners
        self._references = comparison.references[comparison.references.dataset == dataset]
        jackknife = comparison.jackknife
        self._jackknife = jackknife[(jackknife.dataset == dataset) & (jackknife.goal == goal)]
        changes = {
            key: dict(zip(zip(each.trial, each["size"], strict=True), each.changes, strict=True))
            for key, each in self._jackknife.groupby(SERIES, sort=False)
        }
        if self._facts.effect is None or self._jackknife.trial.min() > 0:
            # Format 1 ran an unbalanced "RCT" once an arm had run out.
            rows = rows[(rows.design != "rct") | (rows["size"] <= self._facts.largest_rct)]
        self._series = {}
        for key, each in rows.groupby(SERIES, sort=False):
            values = each.pivot(index="trial", columns="size", values="value")
            values = values.loc[:, values.count() > values.count().max() / 2].dropna()
            units = each.groupby("size").units.mean().clip(lower=1)
            names = dict(zip(SERIES, key, strict=True))
            self._series[key] = _Series(names, values, units, changes.get(key, {}))

    def contrasts(self) -> Iterator[Contrast]:
        defaults = self._metric.plain_learners
        for method in self._series.values():
            design, learner = method.names["design"], method.names["learner"]
            if learner.endswith(WITHOUT_PROXY):
                continue
            denied = self._rivals(method, [learner + WITHOUT_PROXY], design)
            yield from self._contrast(method, "proxy", denied)
            if design in RIVALS and learner in defaults and learner not in self._asked_for:
                continue  # It ran as a rival only.
            learners = [*defaults, *([] if self._metric.of_average else ["s"])]
            if design == "rct":
                yield from self._contrast(method, "learner", self._rivals(method, learners, "rct"))
                continue
            designs = RIVALS if self._facts.enrolment else RIVALS[:1]
            same, plain = (self._rivals(method, each, *designs) for each in ([learner], learners))
            if not self._draws_as_rct(design):
                yield from self._contrast(method, "design", _able(method, same))
            for rival in designs if self._facts.enrolment else ():
                alone = [each for each in plain or same if each.names["design"] == rival]
                yield from self._contrast(method, EACH_RIVAL[rival], alone)
            if {each.names["learner"] for each in plain} != {learner}:
                if self._draws_as_rct(design):  # It would be set against itself.
                    plain = [each for each in plain if each.names["learner"] != learner]
                yield from self._contrast(method, "both", _able(method, plain))

    def _draws_as_rct(self, design: str) -> bool:
        """With whole clusters, only a rule or the square-root allocation changes the sample."""
        facts = self._facts
        is_unequal = design == SQUARE_ROOT and len(facts.arm_labels) > 2
        return bool(facts.whole_clusters) and facts.evaluation != "whole" and not is_unequal

    def _rivals(self, method: _Series, learners: list[str], *designs: str) -> list[_Series]:
        """A rival that ran in few of the method's trials would throw the others away."""
        named = ({"design": design, "learner": name} for design in designs for name in learners)
        keys = (tuple((method.names | each).values()) for each in named)
        found = [self._series[key] for key in keys if key in self._series]
        found = [each for each in found if each is not method]
        most = max((len(each.values) for each in found), default=0)
        return [each for each in found if len(each.values) > most / 2]

    def _contrast(self, method: _Series, source: Source, rivals: list[_Series]) -> list[Contrast]:
        if not rivals:
            return []
        rival_sizes = sorted(set.intersection(*(set(each.values.columns) for each in rivals)))
        sizes = [size for size in method.values.columns if size in rival_sizes]
        trials = method.values.index
        for each in rivals:
            trials = trials.intersection(each.values.index)
        if not sizes:
            return []
        columns = [(method, n) for n in sizes] + [(r, n) for r in rivals for n in rival_sizes]
        in_money = self._facts.enrolment is not None
        # Whole clusters fall short of a size on both sides, and the rival's sizes are as asked.
        as_asked = in_money or self._facts.whole_clusters
        units = np.array(sizes, dtype=float) if as_asked else method.units[sizes].to_numpy()
        contest = None
        has_data_noise = self._facts.is_exact or not self._jackknife.empty
        if len(trials) >= LEAST_TRIALS:
            scores, has_data_noise = self._scores(columns, trials.sort_values())
            contest = Contest(
                scores,
                units,
                np.arange(len(sizes)),
                np.array(rival_sizes, dtype=float),
                np.arange(len(sizes), len(columns)).reshape(len(rivals), -1),
                np.arange(len(columns), len(scores.mean)),
                self._sign < 0,
            )
        learners = [each.names["learner"] for each in rivals]
        sides = method.names, self._metric, source, learners
        found = Contrast(*sides, sizes, units, len(trials), has_data_noise, contest)
        designs = [each.names["design"] for each in rivals] if in_money else ()
        return [replace(found, rival_designs=designs, few_clusters=self._facts.has_few_clusters)]

    def _scores(
        self, columns: list[tuple[_Series, int]], trials: pd.Index
    ) -> tuple[PairedMeans, bool]:
        chance = self._chance(columns[0][0].names, trials)
        values = [series.values[size][trials].to_numpy() for series, size in columns]
        values += [scores for scores, _ in chance]
        kept = [t for t in trials if all((t, size) in series.changes for series, size in columns)]
        changes = None
        if len(kept) >= LEAST_TRIALS:
            own = np.array([[series.changes[t, size] for series, size in columns] for t in kept])
            nothing = np.zeros(own.shape[-1])
            others = [[each.get(trial, nothing) for _, each in chance] for trial in kept]
            others_shape = (len(kept), len(chance), len(nothing))
            changes = self._sign * np.hstack([own, np.reshape(others, others_shape)])
        rounding = _ROUNDING * max(map(abs, self._facts.base_rates))
        rounding **= 2 if self._sign < 0 else 1
        scores = PairedMeans.of(
            self._sign * np.column_stack(values), trials.to_numpy(), changes, rounding
        )
        return scores, changes is not None or self._facts.is_exact

    def _chance(
        self, names: dict[str, Any], trials: pd.Index
    ) -> list[tuple[Floats, dict[int, Floats]]]:
        """What can be scored without any feature, and its jackknife by trial."""

        def on_grid(frame: pd.DataFrame) -> pd.DataFrame:
            same = (frame.latent_dim == names["latent_dim"]) & (
                frame.resolution == names["resolution"]
            )
            return frame[same].set_index("trial")

        found: list[tuple[Floats, dict[int, Floats]]] = []
        for name in self._metric.chance_references:
            values = on_grid(self._references[self._references.name == name]).value
            if len(values):  # One that needs the truth is stored for the first trial alone.
                found.append((values.reindex(trials, fill_value=values.iloc[0]).to_numpy(), {}))
            elif self._facts.evaluation != "truth" or not self._metric.is_error:
                found.append((np.zeros(len(trials)), {}))
        changes = on_grid(self._jackknife[self._jackknife.design == ""]).changes.to_dict()
        return [*found[:-1], (found[-1][0], changes)] if found else []
