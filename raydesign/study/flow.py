"""What only a study's log can tell of the flow of people."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from raydesign.analysis.analyst import Analyst
from raydesign.analysis.flow import flow_of_study
from raydesign.findings.flow import Flow, Intake
from raydesign.study.log import Log

_BY_CLOSING = "No outcome when the study was closed"


def flow_in(log: Log) -> Callable[[Analyst], Flow]:
    """The log is read at once, so that the counts are of the state that is analysed."""
    return partial(flow_of_study, intake=_intake(log), withdrawn=_withdrawn(log))


def _intake(log: Log) -> Intake | None:
    totals = log.changes.totals()
    if log.plan.numbered and not totals.added:
        return None
    sources = {
        "There at the start": log.people() + totals.excluded - totals.added - totals.brought_new,
        "Joined later": totals.added,
        "Brought from outside it": totals.brought_new,
    }
    left_out = {"Excluded": totals.excluded, "Not drawn": log.eligible()}
    changed = totals.added or totals.brought_new or totals.excluded
    return Intake("Ever in the population" if changed else "Population", sources, left_out)


def _withdrawn(log: Log) -> list[Counter[str]]:
    """Reasons that differ only in case or spacing are one, which is written as it first was."""
    events, found = log.primary, [Counter[str]() for _ in log.plan.labels]
    arm = np.fromiter((number for (number,) in log.assignments.rows(["arm"])), np.int16)
    spellings = dict[str, str]()
    for place, reason in events.reasons():
        reason = " ".join(reason.split())
        found[arm[place]][spellings.setdefault(reason.casefold(), reason)] += 1
    for place in events.withdrawn_by_closing():
        found[arm[place]][_BY_CLOSING] += 1
    for own in found:
        own[""] -= own.total()
    for (_, number), count in events.missing().withdrawn.items():
        found[number][""] += count
    return found
