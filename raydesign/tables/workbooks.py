"""Open an xlsx workbook for openpyxl, within limits."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from raydesign.core.errors import RaydesignError
from raydesign.tables.limits import (
    MAX_COLUMNS,
    MAX_FIELD_BYTES,
    MAX_SHEET_ROWS,
    MAX_SPREADSHEET_CELLS,
    MAX_WORKBOOK_BYTES,
)
from raydesign.tables.remote import StorageError
from raydesign.tables.streams import File

_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL = b"http://schemas.openxmlformats.org/"
_NAMESPACES = {
    _STRICT + b"spreadsheetml/main": _USUAL + b"spreadsheetml/2006/main",
    _STRICT + b"officeDocument/relationships": _USUAL + b"officeDocument/2006/relationships",
}
_FORMULA = re.compile(rb"<(\w{1,20}:)?f[ >/]")
_SCANNED = re.compile(r"xl/(worksheets/[^/]*|shared[^/]*)")
_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_BLOCK = 2**20
_TAG_OF = {name: re.compile(rb"<((?:\w{1,20}:)?%b)[ >/]" % name) for name in (b"c", b"row", b"si")}
_WHOLE_PARTS, _MOST_IN_WHOLE_PART = ("xl/workbook.xml", "xl/styles.xml"), 100_000_000
_MOST_IN_ROW = 2**14


@dataclass
class _Scan:
    """What a part's XML shows without being parsed, which is a hundred times quicker."""

    has_formulas: bool = False
    cells: int = 0
    """Or shared strings."""
    rows: int = 0
    has_wide_row: bool = False
    has_long_text: bool = False


def too_many_cells(name: str) -> RaydesignError:
    return RaydesignError(
        f"{name} has more than {MAX_SPREADSHEET_CELLS:,} cells or {MAX_SHEET_ROWS:,} rows, which "
        "is the limit for a workbook. Save it as CSV."
    )


class Workbook:
    def __init__(self, stream: Any, name: str) -> None:
        archive = zipfile.ZipFile(stream)
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise RaydesignError(
                f"{name} unpacks to more than {MAX_WORKBOOK_BYTES:,} bytes, which is the limit for "
                "a workbook. Save it as CSV."
            )
        for member in archive.infolist():
            if member.filename in _WHOLE_PARTS and member.file_size > _MOST_IN_WHOLE_PART:
                raise RaydesignError(
                    f"{name} has styles or settings beyond the limit of {_MOST_IN_WHOLE_PART:,}"
                    " bytes. Save it as CSV."
                )
        settings, self._name = archive.read("xl/workbook.xml"), name
        self.awaits_calculation = _TO_BE_CALCULATED.search(settings) is not None
        """It was saved by a program that leaves formulas to Excel."""
        parts = (n for n in archive.namelist() if _SCANNED.fullmatch(n))
        self._scans = {part: _scanned(archive, part) for part in parts}
        self.has_formulas = any(scan.has_formulas for scan in self._scans.values())
        for part, scan in self._scans.items():
            # Every sheet's start is parsed, to find those that are used.
            self._require_within_limits(scan, counted=part.startswith("xl/shared"))
        self._stream = _transitional(archive) if _STRICT in settings else stream
        self._parts: dict[str, str] = {}

    def load(self, *, formulas: bool) -> Any:
        from openpyxl.reader.excel import ExcelReader  # Slow to import.

        reader = ExcelReader(self._stream, read_only=True, data_only=not formulas, keep_links=False)
        reader.read()
        self._parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        return reader.wb

    def require_readable(self, sheet: str) -> None:
        """Before its cells are parsed, which would take minutes to reach the limit."""
        self._require_within_limits(self._scans.get(self._parts[sheet], _Scan()), counted=True)

    def _require_within_limits(self, scan: _Scan, counted: bool) -> None:
        if counted and (scan.cells > MAX_SPREADSHEET_CELLS or scan.rows > MAX_SHEET_ROWS):
            raise too_many_cells(self._name)
        if scan.has_wide_row:
            raise RaydesignError(
                f"{self._name} has a row beyond the limit of {MAX_COLUMNS:,} columns."
            )
        if scan.has_long_text:
            raise RaydesignError(
                f"{self._name} has a cell with more text than the limit of {MAX_FIELD_BYTES:,}"
                " bytes. Shorten it."
            )


@contextmanager
def open_workbook(file: File) -> Iterator[Workbook]:
    with file.raw() as stream, warnings.catch_warnings(action="ignore"):
        try:
            yield Workbook(stream, file.name)
        except (RaydesignError, StorageError):
            raise
        except Exception as error:  # openpyxl raises all kinds on XML that it does not expect.
            raise RaydesignError(
                f"{file.name} is a damaged workbook ({str(error)[:200]}). Open it in a spreadsheet "
                "and save it again."
            ) from error


def _scanned(archive: zipfile.ZipFile, member: str) -> _Scan:
    """A tag that two blocks divide is not counted, so the counts err low."""
    scan, tail, in_row = _Scan(), b"", 0
    is_sheet = member.startswith("xl/worksheets/")
    with archive.open(member) as content:
        while block := content.read(_BLOCK):
            if is_sheet and not scan.has_formulas and b"f" in tail + block:
                scan.has_formulas = _FORMULA.search(tail + block) is not None
            cells, rows = _count(b"c" if is_sheet else b"si", block), _count(b"row", block)
            scan.cells, scan.rows, tail = scan.cells + cells, scan.rows + rows, block[-30:]
            in_row = 0 if rows or not is_sheet else in_row + cells
            scan.has_wide_row |= in_row > _MOST_IN_ROW
            scan.has_long_text |= len(block) == _BLOCK and b"<" not in block
            if scan.has_wide_row or scan.has_long_text or scan.cells > MAX_SPREADSHEET_CELLS:
                break
    return scan


def _count(name: bytes, block: bytes) -> int:
    if name not in block or not (first := _TAG_OF[name].search(block)):
        return 0
    return sum(block.count(b"<" + first[1] + end) for end in (b" ", b">", b"/"))


def _transitional(archive: zipfile.ZipFile) -> io.BytesIO:
    """Strict Open XML holds its cells in the same way, under other namespaces."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for member in archive.namelist():
            part = archive.read(member)
            for strict, usual in _NAMESPACES.items():
                part = part.replace(strict, usual)
            copy.writestr(member, part)
    return content
