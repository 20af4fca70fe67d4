"""A forest plot of each further outcome, with a guardrail's margin."""

import textwrap
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from raydesign.core.guardrails import BREACHED, HOLDS, UNCLEAR
from raydesign.findings.answer import Answer
from raydesign.report.effect_text import EffectText
from raydesign.report.outcome_words import is_estimated, outcome_table, role_of
from raydesign.report.passages import shortened
from raydesign.report.style import COLOURS, GREY, WIDTH, Section, as_image, legend_of, tabled

_MARKS = {HOLDS: (COLOURS[2], "o"), BREACHED: (COLOURS[1], "X"), UNCLEAR: (GREY, "s")}
_LONGEST_LABEL = 26


def outcome_sections(answer: Answer) -> Iterator[Section]:
    for name, found in answer.outcomes.items():
        image = as_image(_forest(answer, name)) if is_estimated(found) else None
        yield tabled(f"{role_of(answer, name)}: {name}", outcome_table(answer, name), image)


def effect_axis(what: str, name: str, binary: bool, width: int) -> str:
    """`what` ends in the word that leads to the name, as "Effect on" does."""
    if not name:
        return f"{what.split()[0]}, in {'points' if binary else 'units of the outcome'}"
    return textwrap.fill(f"{what} {shortened(name, width)}{', in points' if binary else ''}", width)


def _forest(answer: Answer, name: str) -> Figure:
    found, verdicts = answer.outcomes[name], answer.guardrails.get(name, {})
    scale = EffectText(found, name, answer.level).scale
    figure = Figure((WIDTH, 0.9 + 0.3 * len(found.effects)))
    axes, named = figure.subplots(), set()
    for place, (arm, effect) in enumerate(found.effects.items()):
        verdict = verdicts.get(arm)
        colour, marker = _MARKS[verdict] if verdict else (COLOURS[0], "o")
        if np.isfinite([effect.low, effect.high]).all():
            axes.hlines(place, scale * effect.low, scale * effect.high, color=colour)
        label = None if verdict in named else verdict
        axes.plot(scale * effect.estimate, place, marker, color=colour, label=label)
        named.add(verdict)
    axes.axvline(0, color="black", linewidth=0.7)
    labels = [shortened(arm, _LONGEST_LABEL) for arm in found.effects]
    axes.set_yticks(range(len(labels)), labels)
    axes.set(
        ylim=(len(labels) - 0.5, -0.5), xlabel=effect_axis("Effect on", name, found.binary, 50)
    )
    if found.margin is not None:
        axes.axvline(scale * found.margin, color=COLOURS[1], linestyle="--", label="the margin")
        legend_of(axes)
    return figure
