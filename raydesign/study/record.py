"""Enter outcomes. A file is taken whole or refused whole."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from raydesign.columns.ids import ids_of, spellings
from raydesign.columns.outcomes import Event, impossible
from raydesign.columns.values import Column
from raydesign.core.errors import RaydesignError
from raydesign.study.log import Enrolled, Log
from raydesign.tables.table import Table

_MOST_NAMED = 10


@dataclass(frozen=True)
class Recorded:
    """What a file of outcomes did."""

    added: int
    corrected: int
    withdrawn: int
    unchanged: int
    blank: int

    def __str__(self) -> str:
        parts = {
            "recorded": self.added,
            "corrected": self.corrected,
            "withdrawn": self.withdrawn,
            "already in the log": self.unchanged,
            "blank, and so still as they were": self.blank,
        }
        return (
            ", ".join(f"{count:,} {what}" for what, count in parts.items() if count)
            or "The file has no rows"
        )


def _outcomes(column: Column) -> list[float | None]:
    """None for a value that is no number, so that all such rows can be named together."""
    if column.plain_numbers() is not None:
        return list(column.numbers().tolist())
    parsed, places = column.parse_distinct(column.spelling.numbers.parse)
    return [parsed[place] for place in places.tolist()]


def _entries(
    table: Table, id_name: str, outcome_name: str | None, event: Event | None
) -> Iterator[tuple[int, str, float | None, str]]:
    """Each row's number from 1, id, outcome, and outcome as written."""
    names = [table.resolve(name) for name in (id_name, outcome_name) if name]
    if len(set(names)) < len(names):
        raise RaydesignError("The id and the outcome need different columns.")
    for batch, numbers in table.batches(names):
        ids = ids_of(table.column(batch, numbers, id_name)).to_pylist()
        column = table.column(batch, numbers, names[-1])
        values: Sequence[float | None] = [math.nan] * len(ids)
        if outcome_name and event:
            event = event.settled_by(column)
            values = event.of(column).tolist()
        elif outcome_name:
            values = _outcomes(column)
        yield from zip(
            (numbers + 1).tolist(), ids, values, map(str, column.values.to_pylist()), strict=True
        )


def record(log: Log, table: Table, outcome: str, correct: bool, withdraw: bool) -> Recorded:
    units = {unit.id: unit for unit in log.units()}
    binary = log.plan.outcome_type == "binary"
    events: list[tuple[int, str, float | None]] = []
    problems, unknown, in_file = [], [], dict[str, float]()
    unchanged = blank = 0
    low, high = log.plan.outcome_range or (-math.inf, math.inf)
    event = None if log.plan.event is None else Event(log.plan.event)
    for row, text, value, written in _entries(
        table, log.plan.id_column, None if withdraw else outcome, event
    ):
        unit = next((units[spelling] for spelling in spellings(text) if spelling in units), None)
        problem = None
        if unit is None:
            problem = "was never assigned"
            unknown.append(text)
        elif withdraw:
            if unit.last_event == "withdrawal":
                unchanged += 1
            else:
                events.append((unit.place, "withdrawal", None))
                units[unit.id] = unit._replace(last_event="withdrawal")
        elif value is None or impossible(np.array(value), log.plan.outcome_type):
            problem = (
                f"has the outcome {written[:40]!r}, which is not"
                f" {'0 or 1' if binary else 'a finite number'}"
            )
        elif math.isnan(value):
            blank += 1
        elif not low <= value <= high:
            problem = f"has {value:.15g}, outside the study's range of {low:.15g} to {high:.15g}"
        elif in_file.setdefault(unit.id, value) != value:
            problem = f"has both {in_file[unit.id]:.15g} and {value:.15g} in this file"
        elif unit.outcome is not None and math.isclose(unit.outcome, value, rel_tol=1e-14):
            unchanged += 1
        elif unit.last_event == "withdrawal" and not correct:
            if log.had_outcome(unit.place, value):
                unchanged += 1
            else:
                problem = "has withdrawn (`correct` brings it back)"
        elif unit.outcome is not None and not correct:
            problem = (
                f"has {value:.15g}, but the log has {unit.outcome:.15g} (`correct` replaces it)"
            )
        else:
            events.append((unit.place, "correction" if unit.last_event else "outcome", value))
            units[unit.id] = unit._replace(last_event="outcome", outcome=value)
        if problem:
            problems.append(f"data row {row:,}: {text[:60]!r} {problem}")
    if problems:
        more = [f"and {len(problems) - _MOST_NAMED:,} more"] * (len(problems) > _MOST_NAMED)
        lines = "".join(f"\n  {line}" for line in (*problems[:_MOST_NAMED], *more))
        raise RaydesignError(
            "Nothing was recorded from"
            f" {table.name}:{lines}{_spreadsheet_hint(unknown, list(units.values()))}"
        )
    if event and in_file and not any(in_file.values()):
        logging.getLogger("raydesign").warning(
            "No outcome in %s is %r, the study's event, so all count as no. If the file spells it "
            "otherwise, mend that and record it again with `correct`.",
            table.name,
            event.named,
        )
    log.add_events(events)
    added, corrected, withdrawn = (
        sum(kind == each for _, kind, _ in events)
        for each in ("outcome", "correction", "withdrawal")
    )
    return Recorded(added, corrected, withdrawn, unchanged, blank)


def _spreadsheet_hint(unknown: Sequence[str], units: Sequence[Enrolled]) -> str:
    stripped = {unit.id.lstrip("0") or "0": unit.id for unit in units if unit.id.startswith("0")}
    cut = {
        unit.id[:15].ljust(len(unit.id), "0"): unit.id for unit in units if unit.id[15:].isdigit()
    }
    for damage, originals in (
        ("stripped the leading zeros", stripped),
        ("cut off the last digits", cut),
    ):
        for text in unknown:
            if (plain := text.removesuffix(".0")) in originals:
                return (
                    f"\nA spreadsheet seems to have {damage}: {text!r} would be"
                    f" {originals[plain]!r}. Import the id column as text, or have `assign` write"
                    " an .xlsx file."
                )
    return ""
