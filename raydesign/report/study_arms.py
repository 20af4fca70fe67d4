"""The figures that say who gets which arm, and what spending more would buy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from raydesign.core.types import Floats
from raydesign.report.style import COLOURS, WIDTH, Section, as_image, legend_below, legend_of

_NOBODY = "#DDDDDD"
_HATCHES = ("////", "----", "xxxx", "||||", "\\\\\\\\", "++++", "oo")
"""So that arms can be told apart without colour."""


@dataclass(frozen=True)
class ArmsView:
    labels: Sequence[str]
    counts: Floats
    """Units that are recommended each arm, in each cell."""
    profile: pd.DataFrame
    """The share and the mean features of those who are recommended each arm."""
    budget: float | None
    advised: bool


def arm_colours(arms: int) -> list[str]:
    """Control's is grey."""
    many = [matplotlib.colormaps["turbo"](x) for x in np.linspace(0.05, 0.95, arms - 1)]
    own = COLOURS if arms <= len(COLOURS) + 1 else map(matplotlib.colors.to_hex, many)
    return [_NOBODY, *own][:arms]


def _map(view: ArmsView, cells: pd.DataFrame) -> Figure:
    figure, colours = Figure((WIDTH, 3.6)), np.array(arm_colours(len(view.labels)))
    axes, (cell, arm) = figure.subplots(), np.nonzero(view.counts)
    # Each cell is a square that is divided among its arms from left to right.
    shares = view.counts / np.maximum(view.counts.sum(axis=1, keepdims=True), 1)
    starts, x, y = np.cumsum(shares, axis=1) - shares, cells.x.to_numpy(), cells.y.to_numpy()
    left, right = x[cell] + 0.9 * starts[cell, arm], x[cell] + 0.9 * (starts + shares)[cell, arm]
    corners = [(left, y[cell]), (right, y[cell]), (right, y[cell] + 0.9), (left, y[cell] + 0.9)]
    squares, used = np.transpose(corners, (2, 0, 1)), np.unique(arm).tolist()
    looks: dict[int, dict[str, Any]] = {
        a: {
            "facecolor": colours[a],
            "hatch": _HATCHES[(a - 1) % len(_HATCHES)] if a else None,
            "edgecolor": "white",
            "lw": 0,
        }
        for a in used
    }
    for a, look in looks.items():
        axes.add_collection(PolyCollection(list(squares[arm == a]), **look))
    axes.autoscale()
    axes.set_axis_off()
    legend_below(figure, [Patch(**looks[a]) for a in used], [view.labels[a] for a in used])
    return figure


def who_gets_what(view: ArmsView, cells: pd.DataFrame | None, restricted: bool) -> Section:
    """A finished trial has no cells, and so no map."""
    on_map = (
        " Similar people lie close together on the map, and each square is divided among its"
        " people's arms."
    )
    within = "" if view.budget is None else f", within a budget of {view.budget:.4g} a head"
    within += ", of those that the guardrails allow them" if restricted else ""
    opening = "" if view.advised else "Not advised: see the answer above. "
    return Section(
        "Who gets which arm",
        f"{opening}Each person's best arm net of its cost{within}, as the model predicts it."
        f"{'' if cells is None else on_map} The table gives each group's averages, with extreme"
        " values pulled in. Where arms do about as well as each other, the split between them is"
        " mostly chance.",
        None if cells is None else as_image(_map(view, cells)),
        view.profile,
    )


def gain_against_spend(
    points: Floats, budget: float | None, scale: float, axis: str, interval: str
) -> Section:
    figure = Figure((WIDTH, 3.2))
    axes, spend, (gain, low, high) = figure.subplots(), points[:, 0], scale * points[:, 1:].T
    axes.plot(spend, gain, color=COLOURS[0], label=f"best buys first, with the {interval}")
    axes.fill_between(spend, low, high, np.isfinite(low), color=COLOURS[0], alpha=0.15, lw=0)
    axes.plot(spend, scale * spend, color="black", linewidth=0.7, label="breaking even")
    if budget is not None and budget <= spend.max():
        axes.axvline(budget, color=COLOURS[1], linestyle="--", label="the budget")
    axes.set(xlabel="Cost of treatment per head", ylabel=axis)
    legend_of(axes)
    return Section(
        "Gain against spend",
        "What the enrolled people's outcomes show for each level of spending, before costs. Each"
        " person's arm was chosen by a model that had not seen them. The curve ends where the model"
        " expects nothing more to pay for itself.",
        as_image(figure),
    )
