"""Strategies and properties for the parsers. `experiments/input/fuzz.py` runs them at length."""

import bz2
import contextlib
import csv
import datetime
import gzip
import io
import lzma
import math
import re
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from hypothesis import strategies as st
from pyarrow import parquet

from raydesign import RaydesignError
from raydesign.columns.codes import suspected_codes
from raydesign.columns.dates import days_since_epoch
from raydesign.columns.ids import ids_of, shielded
from raydesign.columns.kinds import fit_encoding
from raydesign.columns.matching import KnownIds
from raydesign.columns.numbers import AmbiguousNumberError, NumberStyle
from raydesign.columns.outcomes import infer_outcome_type, require_no_codes
from raydesign.columns.values import fold
from raydesign.tables.table import open_table
from tests.tables.workbooks import workbook

PIECES = [
    *"0123456789.,;|\t \"'-+eE%$()/:=#\n\r\x00\x1a\ufeff٣²é",
    *("NA", "None", "UNK", "yes", "F", "inf", "-999", "1e999", "1e-320", "e+99", "007", "1,234"),
    *("2024-02-30", "31/12/99", "15MAR55", "1955q1", "0001-01-01", "9999-12-31", "sep=", "9" * 30),
]
TEXT = st.one_of(st.lists(st.sampled_from(PIECES), max_size=5).map("".join), st.text(max_size=6))
NUMBER = st.one_of(st.floats(), st.integers(-1000, 1000), st.sampled_from([-999, 9, 99, 1e308]))
DATE = st.builds(
    datetime.date.strftime, st.dates(), st.sampled_from(["%d/%m/%y", "%m/%d/%Y", "%d%b%y", "%F"])
)
COLUMN = st.one_of(
    *(st.lists(each, min_size=1, max_size=25) for each in (TEXT, NUMBER.map(str), DATE)),
    st.lists(st.one_of(TEXT, NUMBER.map(str), DATE), min_size=1, max_size=25),
)
ROWS = st.lists(COLUMN, min_size=1, max_size=4).map(lambda each: list(zip(*each, strict=False)))
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 6), st.binary(max_size=4)), min_size=1, max_size=3
)
XML = [
    *(b'r="%s"' % each for each in (b"2", b"0", b"99999999999", b"A2", b"XFD9", b"ZZZZ1", b"")),
    *(b't="%s"' % each for each in (b"n", b"s", b"d", b"b", b"e", b"str", b"inlineStr")),
    *(b"<v>%s</v>" % each for each in (b"1", b"2.5", b"nan", b"1e999", b"-1", b"x", b"")),
    *(b"<v />", b"<f>", b'<f t="shared" si="9">', b's="1"', b's="99"', b"<row", b"</c>", b"rId1"),
    *(b"<sheets>", b'state="visible"', b'state="hidden"', b"sheet1.xml", b""),
]


def _edited(content, edits):
    for share, length, new in edits:
        place = int(share * len(content))
        content = content[:place] + new + content[place + length :]
    return content


def _delimited(rows, delimiter):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    return text.getvalue()


def _zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def _parquet(rows):
    parquet.write_table(pa.table({"a": [row[0] for row in rows]}), file := io.BytesIO())
    return file.getvalue()


@st.composite
def text_files(draw):
    rows = draw(ROWS)
    rows = [list("abcd"[: len(rows[0])]), *rows] if draw(st.booleans()) else rows
    text = _delimited(rows, draw(st.sampled_from(",;\t| ")))
    content = text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")
    packers = [bytes, lambda c: gzip.compress(c, mtime=0), bz2.compress, lzma.compress, _zipped]
    content = draw(st.sampled_from([bytes, bytes, *packers]))(content)
    return _edited(content, draw(st.one_of(st.just([]), EDITS)))


@st.composite
def workbooks(draw):
    rows = [["a", "b"], [1, "=A2"], [2.5, datetime.date(2024, 1, 31)], ["1,5", True]]
    rows += [[re.sub(r"[\x00-\x1f]", "", cell) for cell in row] for row in draw(ROWS)[:3]]
    swaps = draw(st.lists(st.tuples(st.sampled_from(XML[:-1]), st.sampled_from(XML)), max_size=3))
    return _edited(workbook(rows, *swaps), draw(st.one_of(st.just([]), EDITS)))


def _use(column, table, batch, numbers):
    def amounts():
        infer_outcome_type(column)
        require_no_codes(column, values := column.numbers(), values)

    def features():
        encoding = fit_encoding(batch, numbers, table, [column.name])
        assert np.isfinite(encoding.transform(batch, numbers, table)).all()

    for use in (amounts, features, lambda: ids_of(column)):
        with contextlib.suppress(RaydesignError):
            use()


def _use_all(source):
    with contextlib.suppress(RaydesignError):
        table = open_table(source)
        for batch, numbers in table.batches(table.columns):
            assert batch.column_names == list(table.columns)
            for name in table.columns:
                _use(table.column(batch, numbers, name), table, batch, numbers)


@contextlib.contextmanager
def _saved(content):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "table").write_bytes(content)
        yield path


def any_file_is_read_or_refused(content):
    with _saved(content) as path:
        _use_all(path)


def any_column_is_used_or_refused(values):
    _use_all(pa.table({"f": values}))


def a_written_table_comes_back(case):
    cells, delimiter = case
    rows = [(str(number), *row) for number, row in enumerate(cells)]
    with _saved(_delimited([("id", "a", "b"), *rows], delimiter).encode()) as path:
        table = open_table(path)
        read = [tuple(r.values()) for b, _ in table.batches(table.columns) for r in b.to_pylist()]
    assert read == [tuple(cell.strip() for cell in row) for row in rows]


def a_written_number_comes_back(case):
    cents, (decimal, thousands) = case
    text = f"{cents / 100:,.2f}".translate({44: thousands, 46: decimal})
    assert NumberStyle().parse(fold(text)) == cents / 100


def any_text_is_a_number_and_a_date_or_not(text):
    with contextlib.suppress(AmbiguousNumberError):
        number = NumberStyle().parse(fold(text))
        assert number is None or not math.isnan(number)
    days = days_since_epoch(fold(text), True)
    assert days is None or -719_162 <= days <= 2_932_896


def a_written_date_comes_back(case):
    date, form = case
    days = days_since_epoch(fold(date.strftime(form)), True, date.year + 50)
    assert days == (date - datetime.date(1970, 1, 1)).days


def an_id_finds_itself_and_no_other(ids):
    known, texts = KnownIds(ids), pa.array(ids, pa.string())
    assert known.respelt(texts).tolist() == list(range(len(ids)))
    assert KnownIds(ids[:1]).respelt(pa.array([shielded(ids[0])])).tolist() == [0]
    first = KnownIds(ids[:1])
    places, damage = first.respelt_or_damaged(texts, first.exactly(texts))
    assert set(damage.place[places >= 0]) == {-1}
    assert {*damage.place, *first.with_affixes(texts)} <= {-1, 0}


def codes_lie_at_the_ends(values):
    codes = suspected_codes(np.array(values, dtype=float))
    others = [value for value in values if math.isfinite(value) and value not in codes]
    assert not any(min(others) < code < max(others) for code in codes if others)


CELL = st.text('ab1 ,;|\t"\n.é', max_size=6)
MARKS = st.sampled_from([(".", ","), (",", "."), (",", "\u202f"), (".", "'"), (".", "")])
FORMS = st.sampled_from(["%F", "%d/%m/%Y", "%d.%m.%y", "%d%b%Y:10:20:30", "%d%b%y", "%B %d, %Y"])
PROPERTIES = {
    "text files": (any_file_is_read_or_refused, text_files()),
    "bytes": (any_file_is_read_or_refused, st.binary(max_size=60)),
    "workbooks": (any_file_is_read_or_refused, workbooks()),
    "Parquet": (any_file_is_read_or_refused, st.builds(_edited, ROWS.map(_parquet), EDITS)),
    "columns": (any_column_is_used_or_refused, st.one_of(COLUMN, st.lists(NUMBER, max_size=40))),
    "dialects": (
        a_written_table_comes_back,
        st.tuples(
            st.lists(st.tuples(CELL, CELL), min_size=3, max_size=8), st.sampled_from(",;\t|")
        ),
    ),
    "numbers": (a_written_number_comes_back, st.tuples(st.integers(-(10**13), 10**13), MARKS)),
    "values": (any_text_is_a_number_and_a_date_or_not, st.one_of(TEXT, DATE)),
    "dates": (a_written_date_comes_back, st.tuples(st.dates(datetime.date(1000, 1, 1)), FORMS)),
    "ids": (
        an_id_finds_itself_and_no_other,
        st.lists(TEXT.map(str.strip), min_size=1, max_size=8, unique=True),
    ),
    "codes": (codes_lie_at_the_ends, st.lists(NUMBER, max_size=40)),
}
