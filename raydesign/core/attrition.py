"""Warnings on missing outcomes. They need counts alone, so `status` can give them at once."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from raydesign.core.doubts import Doubt

_LEVEL, SUSPICIOUS_LEVEL, STRICT_LEVEL = 0.05, 0.01, 0.001
_MOST_NAMED = 8
Counts = Counter[tuple[int, ...]]
"""By batch and arm."""


def lost_batches(enrolled: Sequence[int], recorded: Sequence[int]) -> list[int]:
    """The places of those that lack outcomes beyond what chance does to a small batch."""
    people, missing = sum(enrolled), sum(enrolled) - sum(recorded)
    return [
        place
        for place, (size, outcomes) in enumerate(zip(enrolled, recorded, strict=True))
        if not outcomes
        and ((missing - size + 1) / (people - size + 2)) ** size * len(enrolled) < _LEVEL
    ]


def attrition_warnings(
    assigned: Counts, missing: Counts, labels: Sequence[str], last: int, advice: str = ""
) -> Iterator[str]:
    """Batches after `last` have not been heard of: they are just the newest."""
    enrolled, recorded = Counter[int](), Counter[int]()
    for (batch, arm), count in assigned.items():
        enrolled[batch] += count * (batch <= last)
        recorded[batch] += count - missing[batch, arm]
    yield from _on_lost_batches(+enrolled, recorded)
    yield from differential_attrition_in(assigned, missing, labels, advice, SUSPICIOUS_LEVEL)


def differential_attrition_in(
    assigned: Counts, missing: Counts, labels: Sequence[str], advice: str, level: float
) -> Iterator[Doubt]:
    """A Mantel-Haenszel test within batches, since a new batch is pending in all arms alike."""
    for arm in range(1, len(labels)):
        excess = variance = 0.0
        for batch in {batch for batch, each in assigned if each == arm}:
            control, treated = assigned[batch, 0], assigned[batch, arm]
            size, lost = control + treated, missing[batch, 0] + missing[batch, arm]
            excess += missing[batch, arm] - treated * lost / size
            variance += control * treated * lost * (size - lost) / (size**2 * max(size - 1, 1))
        chance = math.erfc(abs(excess) / math.sqrt(2 * variance)) if variance else 1
        if chance * (len(labels) - 1) < level:
            yield differential_attrition(labels, arm, excess > 0, advice)


def differential_attrition(
    labels: Sequence[str], arm: int, is_more: bool, advice: str, name: str | None = None
) -> Doubt:
    """`name` is that of a further outcome."""
    what = "Outcomes are" if name is None else f"The outcome {name!r} is"
    more, less = (labels[arm], labels[0]) if is_more else (labels[0], labels[arm])
    return Doubt(
        f"{what} missing more often in the {more} arm than in the {less} arm, beyond chance.",
        "If being missing is related to the outcome, the estimate is biased.",
        advice,
    )


def _on_lost_batches(enrolled: Counter[int], recorded: Counter[int]) -> Iterator[str]:
    numbers = list(enrolled)
    places = lost_batches(list(enrolled.values()), [recorded[each] for each in numbers])
    if not (lost := [numbers[place] for place in places]):
        return
    named = [str(each) for each in lost[:_MOST_NAMED]]
    named += [f"{len(lost) - _MOST_NAMED} more"] if lost[_MOST_NAMED:] else []
    which = (
        f"Batches {', '.join(named[:-1])} and {named[-1]} have"
        if lost[1:]
        else f"Batch {lost[0]} has"
    )
    yield (
        f"{which} no outcomes, so {sum(enrolled[each] for each in lost):,} people are left out of"
        " the analysis. The other batches stand in for them."
    )
