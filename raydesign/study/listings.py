"""A batch and the log as tables and files. Late imports let `status` start at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raydesign.core.files import LocalPath
from raydesign.spec.study import StudySpec
from raydesign.study.log import Enrolled, Plan
from raydesign.study.outputs import keep_users_work, require_harmless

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


def batch_table(plan: Plan, units: Sequence[Enrolled]) -> pa.Table:
    return table(plan, [(u.id, u.arm, u.batch, u.cell, u.probability) for u in units], BATCH)


@contextmanager
def writer(
    out: LocalPath | None, folder: Path, plan: Plan, columns: dict[str, str]
) -> Iterator[Write]:
    from raydesign.tables.writing import table_writer

    if out is None:
        yield lambda rows: None
        return
    require_harmless(out, folder, plan, None)
    with table_writer(out, schema := _schema(plan, columns)) as write:
        yield write
        keep_users_work(Path(out), schema.names)
