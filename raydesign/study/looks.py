"""Make the look that a change to the log has made due. Nothing else ever makes one."""

from pathlib import Path

import numpy as np

from raydesign.analysis.interim import next_look
from raydesign.core.threads import one_thread
from raydesign.study.analysis import data_of
from raydesign.study.closing import ran_its_course
from raydesign.study.log import Log
from raydesign.study.population import StoredPopulation


def look_if_due(folder: Path, log: Log) -> bool:
    units, closure = log.units(), log.closure()
    final = ran_its_course(log.plan, units, closure)
    if closure and not final:  # It may have been closed on the results.
        return False
    data = data_of(StoredPopulation(folder, log.plan), log.plan, units, log.features())
    settled = np.array([unit.last_event is not None for unit in units], dtype=bool)
    with one_thread():
        look = next_look(data, settled, log.looks(), final)
    if look:
        log.add_look(look)
    return look is not None
