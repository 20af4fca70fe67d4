"""Open an xlsx workbook for openpyxl, within limits."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from raydesign.core.errors import RaydesignError
from raydesign.tables.limits import MAX_WORKBOOK_BYTES
from raydesign.tables.streams import File

_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL = b"http://schemas.openxmlformats.org/"
_NAMESPACES = {
    _STRICT + b"spreadsheetml/main": _USUAL + b"spreadsheetml/2006/main",
    _STRICT + b"officeDocument/relationships": _USUAL + b"officeDocument/2006/relationships",
}
_FORMULA = re.compile(rb"<(\w{1,20}:)?f[ >/]")
_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_BLOCK = 2**22


class Workbook:
    def __init__(self, stream: Any, name: str) -> None:
        archive = zipfile.ZipFile(stream)
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise RaydesignError(
                f"{name} unpacks to more than {MAX_WORKBOOK_BYTES:,} bytes, which is the limit for "
                "a workbook. Save it as CSV."
            )
        settings = archive.read("xl/workbook.xml")
        self.awaits_calculation = _TO_BE_CALCULATED.search(settings) is not None
        """It was saved by a program that leaves formulas to Excel."""
        sheets = (n for n in archive.namelist() if n.startswith("xl/worksheets/"))
        self.has_formulas = any(_has_formulas(archive, sheet) for sheet in sheets)
        self._stream = _transitional(archive) if _STRICT in settings else stream

    def load(self, *, formulas: bool) -> Any:
        import openpyxl  # Slow to import.

        return openpyxl.load_workbook(
            self._stream, read_only=True, data_only=not formulas, keep_links=False
        )


@contextmanager
def open_workbook(file: File) -> Iterator[Workbook]:
    with file.raw() as stream, warnings.catch_warnings(action="ignore"):
        try:
            yield Workbook(stream, file.name)
        except RaydesignError:
            raise
        except Exception as error:  # openpyxl raises all kinds on XML that it does not expect.
            raise RaydesignError(
                f"{file.name} is a damaged workbook ({str(error)[:200]}). Open it in a spreadsheet "
                "and save it again."
            ) from error


def _has_formulas(archive: zipfile.ZipFile, member: str) -> bool:
    with archive.open(member) as content:
        tail = b""
        while block := content.read(_BLOCK):
            if _FORMULA.search(tail + block):
                return True
            tail = block[-30:]
    return False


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
