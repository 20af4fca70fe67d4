"""A batch and the log as tables and files. Late imports let `status` start at once."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raydesign.core.errors import RaydesignError
from raydesign.core.files import LocalPath, require_writable
from raydesign.core.looks import Statistic
from raydesign.spec.study import StudySpec
from raydesign.study.events import Enrolled
from raydesign.study.log import Log, Plan, open_log
from raydesign.study.outputs import require_harmless

if TYPE_CHECKING:
    import pyarrow as pa

    from raydesign.tables.writing import Write

BATCH = {"arm": "int64", "batch": "int64", "cell": "int64", "probability": "double"}
LOG = {"batch": "int64", "cell": "int64", "arm": "int64", "probability": "double"}
LOG |= {"propensity": "double", "event": "string", "value": "double", "at": "string"}
LOG |= {"remark": "string"}


def own_columns(spec: StudySpec) -> list[str]:
    """Which the ids cannot be called."""
    return [
        *BATCH,
        "propensity",
        "outcome",
        "event",
        "value",
        "at",
        *(["label"] if spec.arms else []),
    ]


def _schema(plan: Plan, columns: dict[str, str]) -> pa.Schema:
    import pyarrow as pa

    named = {"label": "string"} if plan.arms else {}
    # An older study's ids may go by the name of a later column.
    own = {f"{k}_" if k == plan.id_column else k: v for k, v in columns.items()}
    return pa.schema({plan.id_column: "string", **own, **named})


def table(plan: Plan, rows: Sequence[Sequence[Any]], columns: dict[str, str]) -> pa.Table:
    import pyarrow as pa

    schema = _schema(plan, columns)
    values = [[row[place] for row in rows] for place in range(1 + len(columns))]
    if arms := plan.arms:
        given = values[schema.names.index("arm")]
        values.append([None if arm is None else arms[arm] for arm in given])
    return pa.table(values, schema=schema)


def log_table(log: Log) -> pa.Table:
    """Every assignment, each followed by its unit's events, and then any looks and closing."""
    plan, times, events = log.plan, log.batch_times(), defaultdict(list)
    for name, own in log.outcomes.items():
        for place, event in own.history():
            events[place].append((*event, name))
    rows: list[tuple[Any, ...]] = [
        (*unit[1:7], *event)
        for unit in log.units()
        for event in [("assignment", None, times[unit.batch], None, None), *events[unit.place]]
    ]
    for arm, *rest in _looks_and_closing(log):
        rows.append((None, None, None, arm, None, None, *rest))
    return table(plan, rows, log_columns(plan))


def _looks_and_closing(log: Log) -> Iterator[tuple[Any, ...]]:
    """Each one's arm, event, value, time, remark and outcome."""
    for number, look in enumerate(log.looks(), 1):
        for each in look.statistics or [Statistic(look.arm, math.nan)]:
            remark = f"look {number}: {each.crossed or look.reason or 'go on'}"
            yield each.arm, "look", each.value, look.at, remark, log.plan.outcome_name
    for number, guarded in enumerate(log.guardrail_looks(), 1):
        for name, verdicts in guarded.verdicts.items():
            for arm, verdict in enumerate(verdicts, 1):
                yield arm, "guardrail look", None, guarded.at, f"look {number}: {verdict}", name
    for at, reason, _ in log.closures():
        yield None, f"close: {reason}" if reason else "close", None, at, None, None


def log_columns(plan: Plan) -> dict[str, str]:
    return LOG | {"outcome": "string"} if plan.further else LOG


def batch_table(plan: Plan, units: Sequence[Enrolled]) -> pa.Table:
    return table(plan, [(u.id, u.arm, u.batch, u.cell, u.probability) for u in units], BATCH)


@contextmanager
def writer(
    out: LocalPath | None, folder: Path, plan: Plan, columns: dict[str, str]
) -> Iterator[Write]:
    from raydesign.tables.writing import require_table_name, table_writer

    if out is None:
        yield lambda rows: None
        return
    require_table_name(out)
    require_harmless(out, folder, plan)
    require_writable(out, plan.population)
    schema, kind = _schema(plan, columns), "batch" if columns is BATCH else "log"
    with table_writer(out, schema, kind, lambda old: _is_ours(old, folder, plan, columns)) as write:
        yield write


def _is_ours(file: Path, folder: Path, plan: Plan, columns: dict[str, str]) -> bool:
    """Whether the log gives this very file: one that was copied, or an earlier release's."""
    import pyarrow as pa

    from raydesign.tables.table import joined, open_table
    from raydesign.tables.writing import holds_just

    try:
        found, names = open_table(file), _schema(plan, columns).names
        if len(found.columns) == len(names) - 1:  # Earlier releases lack this one.
            names = [name for name in names if name != "remark"]
        if len(found.columns) != len(names) or list(found.columns[1:]) != names[1:]:
            return False
        parts = [rows.rename_columns(names) for rows, _ in found.batches(found.columns)]
        held = joined(parts) if parts else _schema(plan, columns).empty_table()
        with open_log(folder) as log:
            if columns is BATCH:
                numbers = held["batch"][:1].cast(pa.int64()).to_pylist()
                rows = batch_table(plan, [unit for unit in log.units() if unit.batch in numbers])
            else:
                rows = _as_of(log_table(log), held)
        return holds_just(file, rows.select(names))
    except (RaydesignError, pa.ArrowException):
        return False


def _as_of(history: pa.Table, export: pa.Table) -> pa.Table:
    """The history when this export was made. Its last second may have had more to come."""
    import pyarrow as pa

    from raydesign.columns.ids import unshielded_all

    def events(rows: pa.Table) -> list[tuple[str, ...]]:
        texts = (rows[key].cast(pa.string()).fill_null("") for key in ("at", "event", 0))
        return list(zip(*(unshielded_all(each).to_pylist() for each in texts), strict=True))

    left, kept = Counter(events(export)), []
    last = max(left, default=[""])[0]
    for event in events(history):
        kept.append(event[0] < last or left[event] > 0)
        left[event] -= 1
    return history.filter(pa.array(kept, pa.bool_()))
