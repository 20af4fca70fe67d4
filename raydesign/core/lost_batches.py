"""Tell a batch that was lost whole from a small one whose few outcomes are missing by chance."""

from collections.abc import Sequence

_LEVEL = 0.05


def lost_batches(enrolled: Sequence[int], recorded: Sequence[int]) -> list[int]:
    """Their places, given each batch's people and outcomes."""
    people, missing = sum(enrolled), sum(enrolled) - sum(recorded)
    return [
        place
        for place, (size, outcomes) in enumerate(zip(enrolled, recorded, strict=True))
        if not outcomes
        and ((missing - size + 1) / (people - size + 2)) ** size * len(enrolled) < _LEVEL
    ]
