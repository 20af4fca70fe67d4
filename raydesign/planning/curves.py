"""Carry an answer over to other sizes and effects, for the report."""

import math

import numpy as np
from scipy.optimize import brentq

from raydesign.findings.sizes import Curve, Size
from raydesign.planning.solving import Query

_POINTS = 17
_SIZE_RANGE, _EFFECT_RANGE = 3.0, 2.0


def by_size(question: Query, found: Size, exact: bool) -> Curve:
    """Along the line that the search fitted, or by the closed form."""
    setting = question.setting
    centre = found.n or setting.sizes[1]
    sizes = np.geomspace(centre / _SIZE_RANGE, centre * _SIZE_RANGE, _POINTS).round()
    sizes = sizes[sizes >= 2 * setting.plain.arms]
    if found.effect is None:
        return ()
    if exact:
        effect = setting.direction.effects(found.effect)
        return tuple((size, setting.plain.power(size, effect)) for size in sizes.tolist())
    criterion, line = setting.simulator.criterion, question.search.line
    assert line is not None
    at = line.at if question.size is None else math.log(centre)
    height = line.height - line.slope / question.search.pace * (np.log(sizes) - at)
    shortfall = criterion.scale.mean(criterion.scale.link(criterion.scale.target) + height)
    return tuple(zip(sizes.tolist(), criterion.reached(shortfall).tolist(), strict=True))


def by_effect(question: Query, found: Size, reaching: Curve, target: float) -> Curve:
    """The size that meets the target, in proportion to a plain trial's."""
    plain, direction = question.setting.plain, question.setting.direction
    if not found.effect or not (needed := _needed(question, found, reaching, target)):
        return ()
    own, power = direction.effects(found.effect), question.setting.power
    effects = own * np.geomspace(1 / _EFFECT_RANGE, _EFFECT_RANGE, _POINTS)
    effects = effects if plain.sd else effects[np.abs(plain.base + effects - 0.5) < 0.5]
    ratio = needed / plain.size(own, power)
    return tuple(
        (direction.effects(e), round(ratio * plain.size(e, power))) for e in effects.tolist()
    )


def _needed(question: Query, found: Size, reaching: Curve, target: float) -> float | None:
    if found.n and question.unknown != "reached":
        return found.n
    sizes, reached = np.array(reaching).T
    if (reached[0] - target) * (reached[-1] - target) > 0:
        return None
    return float(brentq(lambda size: np.interp(size, sizes, reached) - target, *sizes[[0, -1]]))
