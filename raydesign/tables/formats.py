"""The file formats. Each looks at a file's content, since names lie, and opens it if it can."""

import re
import zipfile
from collections.abc import Callable

from raydesign.core.errors import RaydesignError
from raydesign.tables.contents import Contents, Settings
from raydesign.tables.contents import Piece as Piece
from raydesign.tables.dialect import sniff
from raydesign.tables.excel import read_sheet
from raydesign.tables.streams import File
from raydesign.tables.text import TextPiece
from raydesign.tables.typed import read_parquet

_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel file. Save it as .xlsx",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "an OpenDocument file. Save it as .xlsx",
    rb"ARROW1": "an Arrow or Feather file. Save it as Parquet",
    rb"Obj\x01": "an Avro file. Export it as Parquet or CSV",
    rb"ORC[\x00-\x08\x0a-\x1f]": "an ORC file. Export it as Parquet or CSV",
    rb"<stata_dta>": "a Stata file. Export it as CSV",
    rb"\$FL[23]@": "an SPSS file. Export it as CSV",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file. Export it as CSV",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:': "JSON. Export it as Parquet or CSV",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)\b": "XML or HTML. Save it as CSV",
}


def _parquet(file: File, settings: Settings) -> Contents | None:
    with file.raw() as content:
        if content.read(4) != b"PAR1":
            return None
    return read_parquet(file, settings)


def _workbook(file: File, settings: Settings) -> Contents | None:
    with file.raw() as content:
        if content.read(4) != b"PK\x03\x04":
            return None
        members = zipfile.ZipFile(content).namelist()
    if "xl/workbook.bin" in members:
        raise RaydesignError(f"{file.name} is a binary workbook. Save it as .xlsx.")
    return read_sheet(file, settings) if "xl/workbook.xml" in members else None


def _not_read(file: File, settings: Settings) -> None:
    with file.raw() as content:
        head = content.read(512)
    for mark, what in _NOT_READ.items():
        if re.match(mark, head, re.DOTALL):
            raise RaydesignError(f"{file.name} is {what}.")


FORMATS: list[Callable[[File, Settings], Contents | None]] = [_parquet, _workbook, _not_read]


def contents_of(file: File, settings: Settings) -> Contents:
    """What no format claims is read as text."""
    for open_as in FORMATS:
        if (contents := open_as(file, settings)) is not None:
            return contents
    if (dialect := sniff(file, settings)) is None:
        return Contents((), [])
    return Contents(dialect.names, [TextPiece(file, dialect)], dialect.numbers, dialect.notes)
