"""What the scores of another table give its people."""

from raydesign.findings.answer import Scored
from raydesign.report.numbers import percent

_MOST_ARMS = 6


def on_scored(scored: Scored) -> str:
    if not scored.people:
        return f"{scored.source} has no rows, so nobody was scored."
    control, *treatments = scored.shares
    does = f"treats {percent(1 - scored.shares[control])}"
    if treatments[1:]:
        given = sorted(filter(scored.shares.get, treatments), key=lambda arm: -scored.shares[arm])
        each = ", ".join(f"{arm} to {percent(scored.shares[arm])}" for arm in given[:_MOST_ARMS])
        does += f", and gives {each}{', ...' if given[_MOST_ARMS:] else ''}" if given else ""
    return f"Of the {scored.people:,} people scored in {scored.source}, `action` {does}."
