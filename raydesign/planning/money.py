"""From sizes that stand for money to the money itself, and the people that it enrols."""

import math
from dataclasses import replace

import numpy as np

from raydesign.findings.sizes import Alone, Expected, Size, Sizes
from raydesign.planning.allocation import Allocation

_FIGURES, _GIVEN_DIGITS = 3, 6


def in_money(found: Sizes, budget: float | None, allocation: Allocation) -> Sizes:
    """`budget` is the one that was given."""
    if allocation.costs is None:
        return found
    price, given = allocation.price, (allocation.size_of(budget, 0), budget)

    def priced(size: Size, design: str) -> Size:
        return _priced(size, allocation.under(design), *given)

    early, most = found.stopping_early, found.at_most
    return replace(
        found,
        rct=priced(found.rct, "rct"),
        auto=priced(found.auto, "auto"),
        scenarios={
            name: {design: priced(size, design) for design, size in sizes.items()}
            for name, sizes in found.scenarios.items()
        },
        at_most=most and priced(most, "rct"),
        stopping_early=early and priced(early, found.design or "rct"),
        by_size={k: tuple((price * n, y) for n, y in v) for k, v in found.by_size.items()},
        by_effect={k: tuple((x, price * n) for x, n in v) for k, v in found.by_effect.items()},
        assumed=replace(found.assumed, enrol_costs=tuple(allocation.mean_costs.tolist())),
    )


def _priced(size: Size, allocation: Allocation, given: int | None, budget: float | None) -> Size:
    if size.n is None:
        return size
    # Whole amounts, unless those would be too coarse.
    digits = max(_FIGURES - 1 - math.floor(math.log10(size.n * allocation.price)), 0)
    digits = digits if np.any(allocation.mean_costs % 1) else 0

    def amount(n: float) -> float:
        if n == given and budget:
            return budget
        return rounded(math.ceil(n * allocation.price * 10**digits - 1e-6) / 10**digits)

    def rounded(value: float) -> float:
        value = round(value, digits + _GIVEN_DIGITS)
        return int(value) if float(value).is_integer() else value

    def people(n: float) -> list[int]:
        ends = np.round(np.cumsum(allocation.people(n)))
        return list(np.diff(ends, prepend=0).astype(int).tolist())

    def alone(each: Alone) -> Alone:
        return replace(each, n=sum(people(each.n)), budget=amount(each.n)) if each.n else each

    ends = [0, *(amount(end) for end in np.cumsum(size.batches).tolist())]
    return replace(
        size,
        n=sum(people(size.n)),
        people=tuple(people(size.n)),
        budget=amount(size.n),
        se=size.se * allocation.price,
        batches=tuple(map(rounded, np.diff(ends).tolist())),
        expected=size.expected and Expected(*map(amount, vars(size.expected).values())),
        fixed=size.fixed and amount(size.fixed),
        alone={name: alone(each) for name, each in size.alone.items()},
    )
