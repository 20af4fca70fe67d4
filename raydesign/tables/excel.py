"""Read a sheet of an xlsx workbook as text."""

import datetime
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from raydesign.columns.numbers import NumberStyle
from raydesign.core.errors import RaydesignError, suggest
from raydesign.tables.contents import Contents, Piece, Settings
from raydesign.tables.header import column_names, header_index
from raydesign.tables.label_rows import LOOKED_AT, count_label_rows, note_on
from raydesign.tables.limits import (
    MAX_FIELD_BYTES,
    MAX_SHEET_ROWS,
    MAX_SPREADSHEET_CELLS,
    MAX_WORKBOOK_BYTES,
)
from raydesign.tables.streams import File
from raydesign.tables.typed import memory_pieces
from raydesign.tables.workbooks import Workbook, open_workbook, too_many_cells

_STYLE_CELLS = 20_000
_MOST_NAMED = 5
_MARKED = re.compile(r"\d[.,]\d")


@dataclass
class _Sheet:
    rows: list[list[str]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    """Each row's own, as the sheet shows it."""
    as_text: list[str] = field(default_factory=list)
    """Cells that were saved as text, and may be numbers."""


@dataclass(frozen=True)
class _WithFormulas:
    """Refuses a column only when it is used."""

    piece: Piece
    refusals: Mapping[str, str]

    def count(self) -> int:
        return self.piece.count()

    def batches(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        for name in (name for name in columns if name in self.refusals):
            raise RaydesignError(self.refusals[name])
        return self.piece.batches(columns)


def read_sheet(file: File, settings: Settings) -> Contents:
    with open_workbook(file) as workbook:
        chosen = _choose(workbook.load(formulas=False), settings.options.sheet, file.name)
        workbook.require_readable(chosen.title)
        sheet = _read(chosen, file.name)
        checked = workbook.has_formulas and not settings.first_edition
        formulas = _uncalculated(workbook, chosen) if checked else {}
    if not (rows := sheet.rows):
        return Contents((), [])
    start = header_index(rows[:200], max(map(len, rows)))
    names, body = column_names(rows[start], file.name), rows[start + 1 :]
    labels = 0 if settings.first_edition else count_label_rows(names, body[:LOOKED_AT])
    notes = note_on(labels, body[0], file.name) if labels else ()
    repeated = rows[start] if len(names) > 1 and not settings.first_edition else None
    body = [row for row in body[labels:] if row != repeated]
    if len(body) * len(names) > MAX_SPREADSHEET_CELLS:
        raise too_many_cells(file.name)
    columns = {
        name: pa.array([row[place] if place < len(row) else "" for row in body], "str")
        for place, name in enumerate(names)
        if name
    }
    refusals = {
        name: _never_calculated(file.name, name, place, below)
        for place, name in enumerate(names)
        if (below := [row for row in formulas.get(place, ()) if row > sheet.numbers[start]])
    }
    pieces = [_WithFormulas(piece, refusals) for piece in memory_pieces(pa.table(columns))]
    if settings.options.decimal or settings.first_edition:
        return Contents(names, pieces, None, notes)
    # A typed number always has a point, so only text shows the mark that text uses.
    style = NumberStyle.shown_by(sheet.as_text, presume_points=not sheet.as_text)
    return Contents(names, pieces, replace(style, firm=True), notes)


def _uncalculated(workbook: Workbook, sheet: Any) -> dict[int, list[int]]:
    """Row numbers by column. Programs that cannot calculate store no result, or 0 for them all."""
    written = workbook.load(formulas=True)[sheet.title]
    written.reset_dimensions()
    found: dict[int, list[tuple[int, Any]]] = defaultdict(list)
    for number, (row, results) in enumerate(zip(written.rows, sheet.rows, strict=True), 1):
        for place, (cell, result) in enumerate(zip(row, results, strict=True)):
            if cell.data_type == "f":
                is_empty_text = result.value is None and result.data_type in ("s", "str")
                found[place].append((number, "" if is_empty_text else result.value))
    stale = {}
    for place, cells in found.items():
        all_zero = workbook.awaits_calculation and not any(result for _, result in cells)
        stale[place] = [n for n, result in cells if result is None or (all_zero and result == 0)]
    return stale


def _never_calculated(source: str, name: str, place: int, rows: Sequence[int]) -> str:
    from openpyxl.utils import get_column_letter

    cells = ", ".join(f"{get_column_letter(place + 1)}{row}" for row in rows[:_MOST_NAMED])
    more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
    return (
        f"{source}: column {name!r} has formulas that were never calculated, in {cells}{more}. "
        "Open the workbook in a spreadsheet, recalculate it and save it."
    )


def _choose(workbook: Any, wanted: str | None, name: str) -> Any:
    sheets = {sheet.title: sheet for sheet in workbook.worksheets}
    if wanted is not None:
        if wanted not in sheets:
            raise RaydesignError(f"{name} has no sheet {wanted!r}. {suggest(wanted, sheets)}")
        return sheets[wanted]
    used = [
        title
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible"
        and any(map(any, sheet.iter_rows(max_row=200, values_only=True)))
    ]
    if len(used) > 1:
        raise RaydesignError(
            f"{name} has the sheets {', '.join(map(repr, used))}. Choose one with `sheet`."
        )
    return sheets[used[0]] if used else workbook.worksheets[0]


def _read(sheet: Any, name: str) -> _Sheet:
    sheet.reset_dimensions()  # Some programs record the wrong ones.
    found, cells, characters = _Sheet(), 0, 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        if (cells := cells + len(row)) > MAX_SPREADSHEET_CELLS or number > MAX_SHEET_ROWS:
            raise too_many_cells(name)
        if any(texts := [_text(cell) for cell in row]):
            # One stored string may fill any number of cells.
            characters += sum(lengths := list(map(len, texts)))
            if max(lengths) > MAX_FIELD_BYTES or characters > MAX_WORKBOOK_BYTES // 4:
                raise RaydesignError(
                    f"{name} has more text than the limit for a workbook, by row {number:,}. Save "
                    "it as CSV."
                )
            found.rows.append(texts)
            found.numbers.append(number)
            marked = (c.value for c in row if isinstance(c.value, str) and _MARKED.search(c.value))
            found.as_text += itertools.islice(marked, _STYLE_CELLS - len(found.as_text))
    return found


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    if abs(value) >= 1e15:
        return f"{value:.14E}"  # A sheet keeps 15 digits, so do not pass the rest off as real.
    if value == int(value):
        padded = set(cell.number_format) == {"0"}
        return str(int(value)).zfill(len(cell.number_format) if padded else 0)
    # A fourth decimal stops 1.234 from looking like thousands.
    return repr(value) + ("0" if repr(value)[-4:-3] == "." else "")
