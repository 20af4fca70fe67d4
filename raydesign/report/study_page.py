"""The report of a live study, for a reader who is not a statistician."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from raydesign.core.types import Floats
from raydesign.findings.answer import Answer
from raydesign.findings.baseline import Baseline
from raydesign.findings.flow import Flow
from raydesign.inference.qini import FRACTIONS
from raydesign.report.effect_text import name_of
from raydesign.report.passages import Passage
from raydesign.report.study_arms import ArmsView, arm_colours, gain_against_spend, who_gets_what
from raydesign.report.study_baseline import baseline_tables
from raydesign.report.study_flow import diagram_of
from raydesign.report.study_looks import look_sections
from raydesign.report.study_outcomes import effect_axis, outcome_sections
from raydesign.report.study_words import Words
from raydesign.report.style import (
    COLOURS,
    WIDTH,
    Section,
    as_image,
    draw_map,
    legend_of,
    render,
    styled,
    tabled,
)
from raydesign.spec.stopping import BEST


@dataclass(frozen=True)
class StudyView:
    title: str
    answer: Answer
    notes: tuple[str, ...]
    facts: Mapping[str, str]
    looks: pd.DataFrame
    """label, units, estimate, and the anytime-valid low and high."""
    curve: Floats | None
    """For each share treated: the gain, its interval, and the gain from choosing at random."""
    spending: Floats | None
    """Rows of spend, gain and its interval."""
    arms: ArmsView | None
    cells: pd.DataFrame | None
    """x, y, units, enrolled."""
    sampled: pd.DataFrame
    """The mean features of the population, and of those enrolled."""
    flow: Flow
    baseline: Baseline | None
    budget: int = 0

    @property
    def scale(self) -> int:
        return 100 if self.answer.binary else 1

    def axis(self, what: str) -> str:
        return effect_axis(what, name_of(self.answer), self.answer.binary, 32)


def render_study(view: StudyView) -> str:
    words = Words(view.answer)
    with styled():
        blocks, sampled = list(_blocks(view, words)), _who_was_sampled(view)
    return render(
        "study.html",
        title=view.title,
        view=view,
        opening=words.opening(),
        blocks=blocks,
        flow=diagram_of(view.flow),
        baseline=view.baseline and baseline_tables(view.baseline),
        sampled=sampled,
    )


def _blocks(view: StudyView, words: Words) -> Iterator[Section]:
    answer = view.answer
    yield from outcome_sections(answer)
    yield from look_sections(answer, view.budget)
    if view.curve is not None:
        yield Section(
            "Does it pay to choose whom to treat?",
            "The gain, before costs, from treating only the people ranked best (a Qini curve). Each"
            " person was ranked by a model that had not seen them, and is weighted to stand for the"
            " population. The band holds at each point alone, so do not pick its best one."
            + (
                " Each person is given the treatment predicted best for them."
                if len(answer.effects) > 1
                else ""
            )
            + (" The ranking leaves the guardrails aside." if answer.policy.spared else ""),
            as_image(_gain_curve(view, view.curve, words.interval)),
        )
        yield tabled("For whom?", words.groups(), as_image(_quintiles(view)))
        rule = words.rule()
        if not answer.policy.follow:
            rule = replace(rule, text=f"Not advised: see the answer above. {rule.text}")
        yield tabled("A rule that a person can read", rule)
    if answer.leads_with not in ("policy", BEST) and answer.allocation is None:
        caption = "Over treating nobody, and net of costs."
        caption += " “Ruled out” means by a guardrail." if answer.policy.spared else ""
        yield tabled("What each choice earns", Passage(caption, words.advice.choices()))
    if view.spending is not None and np.ptp(view.spending[:, 0]):
        budget = view.arms.budget if view.arms else None
        yield gain_against_spend(
            view.spending, budget, view.scale, view.axis("Gain in"), words.interval
        )
    if view.arms is not None:
        yield who_gets_what(view.arms, view.cells, bool(answer.policy.spared))
    if len(view.looks):
        yield Section(
            f"The effect{name_of(answer, ' on ')} over time",
            "The estimate after each batch. The band is wide enough to hold the truth at every look"
            " together, so it is wider than the range of a finished study.",
            as_image(_over_time(view)),
        )


def _who_was_sampled(view: StudyView) -> Section | None:
    if view.cells is None or view.answer.leads_with == BEST:
        return None
    figure = Figure((WIDTH, 2.4))
    for axes, column, title in zip(
        figure.subplots(1, 2), ("units", "enrolled"), ("Population", "Enrolled"), strict=True
    ):
        draw_map(axes, view.cells, view.cells[column], title, "viridis", LogNorm())
    return Section(
        "Who was sampled",
        "Similar people lie close together on this map. Where the design enrols more of some kinds"
        " than of others, the analysis undoes that by weighting. The table compares averages,"
        " with extreme values pulled in.",
        as_image(figure),
        view.sampled,
    )


def _over_time(view: StudyView) -> Figure:
    """A panel for each treatment, on one scale."""
    count = len(labels := view.answer.effects)
    columns = count if count <= 2 else 2 if count <= 6 else 3
    rows = math.ceil(count / columns)
    figure = Figure((WIDTH, 3.2 if rows == 1 else 2.0 * rows))
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, label, colour in zip(panels, labels, arm_colours(count + 1)[1:], strict=False):
        looks = view.looks[view.looks.label == label].drop(columns="label")
        looks = looks.set_index("units") * view.scale
        axes.plot(looks.estimate, marker="o", color=colour)
        known = looks[np.isfinite(looks.low)]
        axes.fill_between(known.index, known.low, known.high, color=colour, alpha=0.15, lw=0)
        axes.vlines(known.index, known.low, known.high, color=colour, alpha=0.3)
        axes.axhline(0, color="black", linewidth=0.7)
        axes.set_title(textwrap.fill(label, 60 // columns) if count > 1 else "")
    for axes in panels[count:]:
        axes.remove()
    figure.supxlabel("Outcomes recorded", fontsize="medium")
    figure.supylabel(view.axis("Effect on"), fontsize="medium")
    return figure


def _gain_curve(view: StudyView, points: Floats, interval: str) -> Figure:
    figure, (gain, low, high, at_random) = Figure((WIDTH, 3.2)), view.scale * points.T
    axes, banded = figure.subplots(), np.isfinite(low)
    label = "best-ranked first" + (f", with its {interval}" if banded[1:].any() else "")
    axes.plot(100 * FRACTIONS, gain, color=COLOURS[0], label=label)
    axes.fill_between(100 * FRACTIONS, low, high, banded, color=COLOURS[0], alpha=0.15, lw=0)
    axes.plot(100 * FRACTIONS, at_random, color="black", linewidth=0.7, label="chosen at random")
    axes.set(xlabel="% of the population treated", ylabel=view.axis("Gain in"))
    legend_of(axes)
    return figure


def _quintiles(view: StudyView) -> Figure:
    figure, groups = Figure((WIDTH, 2.6)), pd.DataFrame(map(vars, view.answer.groups))
    axes, figures = figure.subplots(), groups[["predicted", "estimate", "low", "high"]] * view.scale
    known = np.isfinite(figures.low)
    axes.vlines(groups.fifth[known], figures.low[known], figures.high[known], color=COLOURS[0])
    axes.plot(groups.fifth, figures.estimate, "o", color=COLOURS[0], label="measured")
    axes.plot(groups.fifth + 0.06, figures.predicted, "x", color=COLOURS[1], label="predicted")
    axes.axhline(0, color="black", linewidth=0.7)
    axes.set(xticks=groups.fifth, xlabel="Quintile, from the top", ylabel=view.axis("Effect on"))
    legend_of(axes)
    return figure
