"""Read a sheet of an xlsx workbook as text."""

import datetime
import warnings
from typing import Any

import pyarrow as pa

from raydesign.core.errors import RaydesignError, suggest
from raydesign.tables.header import column_names, header_index
from raydesign.tables.limits import MAX_SPREADSHEET_CELLS
from raydesign.tables.streams import File


def read_sheet(file: File, sheet: str | None) -> tuple[list[str], pa.Table]:
    """The header, with "" for unnamed columns, and the named columns."""
    import openpyxl  # Slow to import.

    with file.raw() as stream, warnings.catch_warnings(action="ignore"):
        try:
            workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            rows = _rows(_choose(workbook, sheet, file.name), file.name)
        except (KeyError, ValueError, SyntaxError) as error:
            raise RaydesignError(f"{file.name} is a damaged workbook: {error}") from error
    if not rows:
        raise RaydesignError(f"{file.name} is empty.")
    start = header_index(rows[:200], max(map(len, rows)))
    names = column_names(rows[start], file.name)
    columns = {
        name: pa.array([row[place] if place < len(row) else "" for row in rows[start + 1 :]], "str")
        for place, name in enumerate(names)
        if name
    }
    return names, pa.table(columns)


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


def _rows(sheet: Any, name: str) -> list[list[str]]:
    sheet.reset_dimensions()  # Some programs record the wrong ones.
    rows, cells = [], 0
    for row in sheet.iter_rows():
        cells += len(row)
        if cells > MAX_SPREADSHEET_CELLS:
            raise RaydesignError(
                f"{name} has more than {MAX_SPREADSHEET_CELLS:,} cells, which is the limit for a "
                "workbook. Save it as CSV."
            )
        if any(texts := [_text(cell) for cell in row]):
            rows.append(texts)
    return rows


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
