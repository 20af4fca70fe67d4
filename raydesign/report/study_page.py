"""The report of a live study, for a reader who is not a statistician."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from raydesign.inference.crossfit import CheckedQini
from raydesign.inference.estimate import Estimate
from raydesign.inference.qini import FRACTIONS
from raydesign.report.style import COLOURS, Block, as_image, draw_map, render, styled


@dataclass(frozen=True)
class StudyView:
    name: str
    binary: bool
    ate: Estimate
    interval: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    facts: Mapping[str, str]
    looks: pd.DataFrame
    """units, estimate, and the anytime-valid low and high."""
    qini: CheckedQini | None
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
    ate = view.ate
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
            f" {view.scale * se:.2g} {view.unit} (one standard error). {found}",
            as_image(_qini(view, view.qini)),
        )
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
    figure = Figure((8.6, 3.2))
    axes, looks = figure.subplots(), view.looks.set_index("units") * view.scale
    axes.plot(looks.estimate, marker="o", color=COLOURS[0])
    bounded = looks[np.isfinite(looks.low)]
    axes.fill_between(
        bounded.index, bounded.low, bounded.high, color=COLOURS[0], alpha=0.15, linewidth=0
    )
    axes.vlines(bounded.index, bounded.low, bounded.high, color=COLOURS[0], alpha=0.3)
    axes.axhline(0, color="black", linewidth=0.7)
    axes.set(xlabel="Outcomes recorded", ylabel=f"Effect, in {view.unit}")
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
