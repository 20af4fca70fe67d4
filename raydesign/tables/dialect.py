"""Work out how a text file is laid out, from its first lines."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from raydesign.columns.numbers import NumberStyle
from raydesign.core.errors import RaydesignError
from raydesign.tables.contents import Settings
from raydesign.tables.header import column_names, header_index
from raydesign.tables.label_rows import LOOKED_AT, count_label_rows, note_on
from raydesign.tables.limits import MAX_FIELD_BYTES
from raydesign.tables.streams import File, text_encoding

SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_HEAD_BYTES = 4 * 2**20
_LAYOUT_ROWS = 200
_STYLE_FIELDS = 20_000


@dataclass(frozen=True)
class Dialect:
    encoding: str
    delimiter: str
    names: tuple[str, ...]
    """One for each field of a data row."""
    skipped_lines: int
    """The header, everything above it, and any rows of labels below."""
    numbers: NumberStyle
    notes: tuple[str, ...]


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def too_long(name: str) -> RaydesignError:
    return RaydesignError(
        f"{name} has a field longer than the limit of {MAX_FIELD_BYTES:,} bytes, or a quotation "
        "mark that is never closed."
    )


def sniff(file: File, settings: Settings) -> Dialect | None:
    """None for an empty file."""
    options = settings.options
    with file.decompressed() as stream:
        head = stream.read(_HEAD_BYTES)
    encoding = options.encoding or text_encoding(head, file.name)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(head).removeprefix("\ufeff")
    except UnicodeError as error:
        raise RaydesignError(f"{file.name} is not {encoding} text. Check `encoding`.") from error
    lines = io.StringIO(text, newline="").readlines()[: -1 if len(head) == _HEAD_BYTES else None]
    if not text.strip():
        return None
    layouts = [layout for d in _DELIMITERS if (layout := _layout(lines, d))]
    if not layouts:
        raise too_long(file.name)
    # Spaces also occur inside values, so they divide fields only where nothing else does.
    divided = list(filter(_divides, layouts))
    marked = [layout for layout in divided if layout.delimiter != SPACES]
    best = max(marked or divided or layouts[-2:-1] or layouts, key=_merit)

    notes = [f"The lines above the header of {file.name} were skipped."] if best.titled else []
    if encoding == "cp1252" and not options.encoding:
        notes.append(f"{file.name} was read as Windows-1252. If that is wrong, give `encoding`.")
    if options.decimal:
        numbers = NumberStyle(options.decimal, options.decimal == ".", firm=True)
    else:
        numbers = NumberStyle.shown_by(_fields(lines[best.lines :], best), best.delimiter != ";")
    names = tuple(column_names(best.header, file.name))
    rows = [row for row, _ in best.below]
    labels = 0 if settings.first_edition else count_label_rows(names, rows)
    skipped = best.below[labels - 1][1] if labels else best.lines
    notes += note_on(labels, rows[0], file.name) if labels else ()
    return Dialect(encoding, best.delimiter, names, skipped, numbers, tuple(notes))


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: list[str]
    lines: int
    titled: bool
    agreeing: int
    below: list[tuple[list[str], int]]
    """The first rows under the header, each with its last line."""


def _divides(layout: _Layout) -> bool:
    """A space in the name of a lone column, such as Customer ID, does not make two."""
    below = layout.delimiter != SPACES or any(len(row) > 1 for row, _ in layout.below)
    return len(layout.header) > 1 and below


def _merit(layout: _Layout) -> tuple[int, bool]:
    return layout.agreeing, not layout.titled


def _layout(lines: list[str], delimiter: str) -> _Layout | None:
    reader = split_rows(lines, delimiter)
    try:
        filled = ((row, reader.line_num) for row in reader if "".join(row).strip())  # type: ignore[attr-defined]
        found = list(itertools.islice(filled, _LAYOUT_ROWS))
    except csv.Error:
        return None
    if not found:
        return None
    rows = [row for row, _ in found]
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda candidate: (widths[candidate], candidate))
    index = header_index(rows, max(widths) if width > 1 else 1)
    header = rows[index]
    if delimiter == SPACES and not index and len(header) == width - 1 > 1:
        header = ["", *header]  # R writes row names without a heading.
    titled = any(not re.match(r"sep=", row[0]) for row in rows[:index])
    # In lines, since a wrong delimiter cuts quoted fields at their line ends, into more rows.
    spans = [1 + sum(cell.count("\n") for cell in row) for row in rows]
    agreeing = sum(
        n for row, n in zip(rows[index:], spans[index:], strict=True) if len(row) == len(header)
    )
    return _Layout(
        delimiter, header, found[index][1], titled, agreeing, found[index + 1 :][:LOOKED_AT]
    )


def _fields(lines: list[str], layout: _Layout) -> Iterator[str]:
    try:
        fields = itertools.chain.from_iterable(split_rows(lines, layout.delimiter))
        yield from itertools.islice(fields, _STYLE_FIELDS)
    except csv.Error:
        return  # Reading the rows reports it.
