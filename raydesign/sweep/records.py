"""What is stored of one trial. A trial is one row, so it is stored wholly or not at all."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raydesign.core.errors import UNLOADED_LIBRARY
from raydesign.core.types import Bools


class TrialKey(NamedTuple):
    """One task: a trial of every design, goal, learner and size on one grid."""

    dataset: str
    latent_dim: int
    resolution: int
    trial: int


TRIAL_KEY = list(TrialKey._fields)
TRIALS_WITH_DETAIL = 200
"""Only the first trials keep their Qini curves and picks, which are drawn as means."""
TRIALS_WITH_JACKKNIFE = 500
"""Enough to measure the noise of the data set, which further trials do not change."""

_RUN = [
    ("design", pa.string()),
    ("goal", pa.string()),
    ("size", pa.int64()),
    ("prior", pa.string()),
    ("prior_effect_scale", pa.float64()),
    ("batch_size", pa.int64()),
]
_LEARNER = [*_RUN, ("learner", pa.string())]
_COUNTS = pa.list_(pa.int32())
TABLES = {
    "results": [*_LEARNER, ("metric", pa.string()), ("value", pa.float64()), ("units", pa.int64())],
    "failures": [*_LEARNER, ("kind", pa.string()), ("message", pa.string())],
    "references": [("name", pa.string()), ("value", pa.float64())],
    "curves": [*_LEARNER, ("curve", pa.list_(pa.float32()))],
    "picks": [*_RUN, ("cell", _COUNTS), ("control", _COUNTS), ("treated", _COUNTS)],
    # A row without a design is for treating everybody.
    "jackknife": [*_LEARNER, ("changes", pa.list_(pa.float64()))],
}
PART_SCHEMA = pa.schema(
    [("dataset", pa.string())]
    + [(name, pa.int64()) for name in TRIAL_KEY[1:]]
    + [(name, pa.list_(pa.struct(fields))) for name, fields in TABLES.items()]
)


INTERRUPTED = "interrupted"
"""The kind of a failure that the surroundings caused. Such a trial runs again on resume."""
_ONCE_CALLED_ERRORS = (
    rf"^(The trial ended its worker|MemoryError|OSError: \[Errno 28\])|{UNLOADED_LIBRARY}"
)


def were_interrupted(records: pa.Table) -> Bools:
    lists = records["failures"].combine_chunks()
    failures = lists.flatten()
    telling = pc.or_(
        pc.equal(failures.field("kind"), INTERRUPTED),
        pc.match_substring_regex(failures.field("message"), _ONCE_CALLED_ERRORS),
    )
    return np.isin(np.arange(len(records)), pc.list_parent_indices(lists).filter(telling))


def empty_record(key: TrialKey) -> dict[str, Any]:
    return {**key._asdict(), **{name: [] for name in TABLES}}
