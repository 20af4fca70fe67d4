"""The report of a plan."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from raydesign.findings.sizes import Curve, Sizes
from raydesign.report.lever_words import lever_section
from raydesign.report.plan_words import PlanWords
from raydesign.report.style import (
    COLOURS,
    GREY,
    WIDTH,
    Section,
    as_image,
    legend_of,
    plain_ticks,
    render,
    styled,
)

_MEASURES = {"power": "Power", "share": "Share of the best gain", "error": "Error of an effect"}
_COLOURS = {"rct": COLOURS[1], "auto": COLOURS[0]}


def render_plan(found: Sizes) -> str:
    with styled():
        blocks = list(_blocks(found))
    return render(
        "plan.html",
        title="How large a budget?" if found.assumed.enrol_costs else "How many people?",
        opening=PlanWords(found).passages(),
        levers=lever_section(found.levers),
        found=found,
        blocks=blocks,
    )


def _blocks(found: Sizes) -> Iterator[Section]:
    together = bool(found.assumed.guardrails) and found.guardrail_target is None
    trial, unit = (
        ("each design's", "money")
        if found.assumed.enrol_costs
        else ("a balanced trial's", "people")
    )
    if any(found.by_size.values()):
        yield Section(
            f"{_MEASURES[found.measure]} against size",
            (
                "Under the scenario that is assumed. Studies were simulated near the dots, so the"
                " curves are less sure far from them."
                if found.counts_on_features
                else f"Of {trial} difference in means."
            )
            + (" It is the chance of showing the result and every guardrail." if together else ""),
            as_image(against_size(found)),
        )
    if any(found.by_effect.values()):
        yield Section(
            "Size against effect",
            ("" if together else f"Half the effect takes about four times the {unit}. ")
            + "The curves are scaled from the answer as a plain trial's would be"
            + {
                "effects": ".",
                "targeting": ", if the effect's differences between people scale with it.",
                "policy": ", if costs and the effect's differences between people scale with it.",
                "groups": ", if the error that you accept scales with the effect.",
            }[found.leads_with]
            + (
                " However large the effect, the guardrails need their own number."
                if together
                else ""
            ),
            as_image(against_effect(found)),
        )


def _drawn(curves: Mapping[str, Curve], across: float, up: float) -> tuple[Figure, Axes]:
    figure = Figure((WIDTH, 3.2))
    axes = figure.subplots()
    for design, curve in curves.items():
        if curve:
            x, y = np.array(curve).T
            style = "--" if design == "rct" else "-"
            axes.plot(across * x, up * y, style, color=_COLOURS[design], label=design)
    return figure, axes


def _size_axis(found: Sizes) -> tuple[str, float | None]:
    """Its label, and where a balanced trial takes the whole population."""
    if costs := found.assumed.enrol_costs:
        return "Budget", found.population and found.population * sum(costs) / len(costs)
    return "People", found.population


def against_size(found: Sizes) -> Figure:
    scale, unit = 100, ", %"
    if found.measure == "error":
        scale, unit = (1, "") if found.assumed.sd else (100, ", points")
    figure, axes = _drawn(found.by_size, 1, scale)
    for design, colour in _COLOURS.items():
        size = getattr(found, design)
        at = size if size.n else found.at_most or size
        if size.reached is not None and (n := at.budget or at.n):
            axes.plot(n, scale * size.reached, "o", color=colour)
    axes.axhline(scale * (found.target or 0), color="black", linewidth=0.7, label="target")
    label, everybody = _size_axis(found)
    if everybody and axes.get_xlim()[0] < everybody < axes.get_xlim()[1]:
        axes.axvline(everybody, color=GREY, linestyle=":", label="population")
    axes.set(xlabel=label, ylabel=_MEASURES[found.measure] + unit)
    plain_ticks(axes.xaxis)
    legend_of(axes)
    return figure


def against_effect(found: Sizes) -> Figure:
    scale, unit = (1, "") if found.assumed.sd else (100, ", points")
    figure, axes = _drawn(found.by_effect, scale, 1)
    label, everybody = _size_axis(found)
    axes.set(xlabel=f"Average effect{unit}", ylabel=label, yscale="log")
    if everybody and axes.get_ylim()[0] < everybody < axes.get_ylim()[1]:
        axes.axhline(everybody, color=GREY, linestyle=":", label="population")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    plain_ticks(axes.yaxis)
    legend_of(axes)
    return figure
