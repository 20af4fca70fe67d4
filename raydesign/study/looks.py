"""Make the looks that a change to the log has made due. Nothing else ever makes one."""

import gc
from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow as pa

from raydesign.analysis.interim import next_guardrail_look, next_look
from raydesign.core.threads import one_thread
from raydesign.data.experiment import Conduct, ExperimentData
from raydesign.study.closing import awaited, ran_its_course
from raydesign.study.log import Log
from raydesign.study.snapshot import Snapshot
from raydesign.study.units import Units


def _units(log: Log) -> Units:
    """With millions enrolled, a look needs the room of the file just read and of the last look."""
    gc.collect()  # An analyst and its guardrails refer to each other.
    pa.default_memory_pool().release_unused()
    return Units.of(log)


def _data(folder: Path, log: Log, units: Units) -> ExperimentData:
    snapshot = Snapshot(folder, log, units)
    data = snapshot.data(partial(snapshot.stored.values_at, log))
    conduct = Conduct(guardrail_looks=tuple(log.guardrail_looks()), awaited=awaited(log))
    return replace(data, conduct=conduct)


def look_at_guardrails(folder: Path, log: Log, afresh: bool) -> bool:
    """Whether it found something new. A doubt does not hold it back, since harm cannot wait and a
    correction undoes it."""
    with one_thread():
        data = _data(folder, log, _units(log))
        look = next_guardrail_look(data, afresh, log.looks(), log.holds_looks())
    if look:
        log.add_look(look)
    return look is not None


def look_if_due(folder: Path, log: Log) -> bool:
    final = ran_its_course(log)
    if log.closure() and not final:  # It may have been closed on the results.
        return False
    units = _units(log)
    with one_thread():
        look = next_look(_data(folder, log, units), units.settled, log.looks(), final)
    if look:
        log.add_look(look)
    return look is not None
