"""The report of a live study, for a reader who is not a statistician."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from raydesign.core.types import Floats
from raydesign.inference.crossfit import CheckedQini
from raydesign.inference.estimate import Best, Estimate
from raydesign.inference.qini import FRACTIONS
from raydesign.report.best_arm import describe_best
from raydesign.report.study_arms import ArmsView, arm_colours, gain_against_spend, who_gets_what
from raydesign.report.style import COLOURS, Block, as_image, draw_map, render, styled


@dataclass(frozen=True)
class StudyView:
    name: str
    binary: bool
    effects: Mapping[str, Estimate]
    best: Best | None
    interval: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    facts: Mapping[str, str]
    looks: pd.DataFrame
    """label, units, estimate, and the anytime-valid low and high."""
    qini: CheckedQini | None
    spending: Floats | None
    """Rows of spend, gain and its standard error."""
    arms: ArmsView | None
    cells: pd.DataFrame
    """x, y, units, enrolled."""
    balance: pd.DataFrame

    @property
    def scale(self) -> int:
        return 100 if self.binary else 1

    @property
    def unit(self) -> str:
        return "percentage points" if self.binary else "units of the outcome"


def render_study(view: StudyView) -> str:
    with styled():
        blocks = list(_blocks(view))
    return render(
        "study.html", title=f"Study: {view.name}", view=view, answer=_answer(view), blocks=blocks
    )


def _answer(view: StudyView) -> list[str]:
    ate, *others = view.effects.values()
    if others:
        return _answer_for_several(view)
    estimate, low, high = (
        f"{view.scale * value:+.3g}" for value in (ate.estimate, ate.low, ate.high)
    )
    sentences = [
        f"Treating everybody would change the average outcome by an estimated {estimate}"
        f" {view.unit}."
    ]
    if not math.isfinite(ate.low):
        return [*sentences, "There is no range to go with this figure, so do not rely on it."]
    sentences.append(f"With 95% confidence, the true change lies between {low} and {high}.")
    if ate.low <= 0 <= ate.high:
        sentences.append(
            "That range includes zero: the study has not shown that the treatment does anything on"
            " average."
        )
    else:
        sentences.append(
            f"The treatment {'raises' if ate.low > 0 else 'lowers'} the outcome: chance alone is an"
            " unlikely explanation."
        )
    if view.interval == "anytime":
        sentences.append("The study is still running. The range allows for that, and will narrow.")
    return sentences


def _answer_for_several(view: StudyView) -> list[str]:
    sentences = [
        f"Giving everybody one treatment would change the average outcome, in {view.unit}:"
    ]
    for label, effect in view.effects.items():
        estimate, low, high = (
            f"{view.scale * value:+.3g}" for value in (effect.estimate, effect.low, effect.high)
        )
        shown = ", which includes zero" * (effect.low <= 0 <= effect.high)
        bounds = (
            f"{low} to {high}{shown}"
            if math.isfinite(effect.low)
            else "no range: do not rely on it"
        )
        sentences.append(f"{label}: {estimate} ({bounds}).")
    if view.interval != "none":
        sentences.append("With 95% confidence, all the true changes lie within their ranges.")
    if view.best is not None:
        sentences.append(describe_best(view.best, f"{view.scale * view.best.estimate:+.3g}"))
    if view.interval == "anytime":
        sentences.append("The study is still running. The ranges allow for that, and will narrow.")
    return sentences


def _blocks(view: StudyView) -> Iterator[Block]:
    if len(view.looks):
        yield Block(
            "The effect over time",
            "The estimate after each batch. The band is wide enough to hold the truth at every look"
            " together, so it is wider than the range of a finished study.",
            as_image(_over_time(view)),
        )
    if view.qini is not None:
        auq, se = view.qini.qini.auq, view.qini.auq_se
        found = (
            "So targeting helps."
            if view.qini.helps
            else "So this study does not yet show that targeting beats choosing at random."
        )
        yield Block(
            "Does it pay to choose whom to treat?",
            "The gain from treating only the people ranked best (a Qini curve). Each person was"
            " ranked by a model that had not seen them, and is weighted to stand for the"
            f" population. The area above the straight line is {view.scale * auq:.2g} ±"
            f" {view.scale * se:.2g} {view.unit} (one standard error). {found}"
            + " Each person is given the treatment predicted best for them."
            * (len(view.effects) > 1),
            as_image(_qini(view, view.qini)),
        )
    if view.spending is not None and np.ptp(view.spending[:, 0]):
        budget = view.arms.budget if view.arms else None
        yield gain_against_spend(view.spending, budget, view.scale, view.unit)
    if view.arms is not None:
        yield who_gets_what(view.arms, view.cells)
    figure = Figure((8.6, 3.2))
    for axes, column, title in zip(
        figure.subplots(1, 2), ("units", "enrolled"), ("Population", "Enrolled"), strict=True
    ):
        draw_map(axes, view.cells, view.cells[column], title, "viridis", LogNorm())
    yield Block(
        "Who was sampled",
        "Similar people lie close together on this map. The design enrols more where they teach it"
        " most, and the analysis undoes that by weighting. The table compares averages, with"
        " extreme values pulled in.",
        as_image(figure),
        view.balance,
    )


def _over_time(view: StudyView) -> Figure:
    """A panel for each treatment, on one scale."""
    count = len(view.effects)
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = math.ceil(count / columns)
    figure = Figure((8.6, 3.2 if rows == 1 else 2.0 * rows))
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, label, colour in zip(panels, view.effects, arm_colours(count + 1)[1:], strict=False):
        looks = view.looks[view.looks.label == label].drop(columns="label")
        looks = looks.set_index("units") * view.scale
        axes.plot(looks.estimate, marker="o", color=colour)
        known = looks[np.isfinite(looks.low)]
        axes.fill_between(known.index, known.low, known.high, color=colour, alpha=0.15, lw=0)
        axes.vlines(known.index, known.low, known.high, color=colour, alpha=0.3)
        axes.axhline(0, color="black", linewidth=0.7)
        axes.set_title(label if count > 1 else "")
    for axes in panels[count:]:
        axes.remove()
    figure.supxlabel("Outcomes recorded", fontsize="medium")
    figure.supylabel(f"Effect, in {view.unit}", fontsize="medium")
    return figure


def _qini(view: StudyView, checked: CheckedQini) -> Figure:
    figure = Figure((8.6, 3.2))
    axes, curve, se = (
        figure.subplots(),
        view.scale * checked.qini.curve,
        view.scale * checked.curve_se,
    )
    axes.plot(
        100 * FRACTIONS, curve, color=COLOURS[0], label="best-ranked first, ± one standard error"
    )
    axes.fill_between(
        100 * FRACTIONS, curve - se, curve + se, color=COLOURS[0], alpha=0.15, linewidth=0
    )
    axes.plot([0, 100], [0, curve[-1]], color="black", linewidth=0.7, label="chosen at random")
    axes.set(xlabel="% of the population treated", ylabel=f"Gain, in {view.unit}")
    axes.legend()
    return figure
