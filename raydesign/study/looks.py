"""Make the looks that a change to the log has made due. Nothing else ever makes one."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from raydesign.analysis.interim import next_guardrail_look, next_look
from raydesign.core.threads import one_thread
from raydesign.data.experiment import Conduct, ExperimentData
from raydesign.study.analysis import data_of
from raydesign.study.closing import awaited, ran_its_course
from raydesign.study.enrolled import further_of
from raydesign.study.log import Log
from raydesign.study.population import StoredPopulation


def _data(folder: Path, log: Log) -> ExperimentData:
    stored = StoredPopulation(folder, log.plan)
    data = data_of(stored, log.plan, log.units(), log.features(), further_of(log))
    conduct = Conduct(guardrail_looks=tuple(log.guardrail_looks()), awaited=awaited(log))
    return replace(data, conduct=conduct)


def look_at_guardrails(folder: Path, log: Log, afresh: bool) -> bool:
    """Whether it found something new. A doubt does not hold it back, since harm cannot wait and a
    correction undoes it."""
    with one_thread():
        look = next_guardrail_look(_data(folder, log), afresh, log.looks(), log.holds_looks())
    if look:
        log.add_look(look)
    return look is not None


def look_if_due(folder: Path, log: Log) -> bool:
    units = log.units()
    final = ran_its_course(log, units)
    if log.closure() and not final:  # It may have been closed on the results.
        return False
    settled = np.array([unit.last_event is not None for unit in units], dtype=bool)
    with one_thread():
        look = next_look(_data(folder, log), settled, log.looks(), final)
    if look:
        log.add_look(look)
    return look is not None
