"""Small files that unpack hugely are refused before they do."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from raydesign.core.errors import RaydesignError
from raydesign.tables import typed, unpacking, workbooks
from raydesign.tables.table import open_table

LONG, ROWS = "x" * 90_000, 100_000


def coded(values, places):
    return pa.DictionaryArray.from_arrays(pa.array(places, pa.int32()), pa.array(values))


def saved(folder, note, **options):
    rows = pa.table({"n": np.arange(len(note)), "note": note})
    parquet.write_table(rows, path := folder / "t.parquet", store_schema=False, **options)
    return path


def read(source, columns=None):
    table = open_table(source)
    return [batch for batch, _ in table.batches(columns or table.columns)]


@pytest.mark.parametrize(
    ("values", "places", "limit"),
    [
        ([LONG], [0] * ROWS, "2.0 GB"),
        ([LONG.encode()], [0] * ROWS, "2.0 GB"),
        ([LONG * 11], [0] * 9000, "100,000 bytes"),
        ([*map(str, range(40_000)), LONG], np.arange(140_000).clip(0, 40_000), "2.0 GB"),
    ],
    ids=["text", "bytes", "field", "among ids"],
)
def test_a_parquet_dictionary_is_measured_before_it_is_unpacked(tmp_path, values, places, limit):
    path = saved(tmp_path, coded(values, places))
    with pytest.raises(RaydesignError, match=limit) as refusal:
        read(path)
    assert "'note'" in str(refusal.value)
    assert sum(map(len, read(path, ["n"]))) == len(places)


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "gzip"])
def test_long_values_that_compress_well_are_refused(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(unpacking, "MAX_COLUMN_BYTES", 10**6)
    if encoding == "gzip":
        (path := tmp_path / "t.gz").write_bytes(
            gzip.compress(("n,note\n" + f"1,{LONG}\n" * 20).encode())
        )
    else:
        path = saved(
            tmp_path, [LONG] * 20, use_dictionary=False, column_encoding={"note": encoding}
        )
    with pytest.raises(RaydesignError, match=r"too large once unpacked.*'note'"):
        read(path)


def test_long_values_within_the_limits_come_in_smaller_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(typed, "BATCH_BYTES", 10**6)
    notes = coded(["a", LONG, None], [0, 1, 0] * 40).dictionary_decode()
    batches = read(saved(tmp_path, notes, row_group_size=50))
    assert max(batch.nbytes for batch in batches) < 1.2e6
    assert pa.concat_tables(batches)["note"].to_pylist() == notes.to_pylist()


def test_lists_are_not_read(tmp_path):
    path = saved(tmp_path, pa.array([[0] * 1000] * 5))
    assert read(path)[0]["note"].null_count == 5
    assert sum(map(len, read(path, ["note"]))) == 5


@pytest.mark.parametrize(
    "make",
    [
        lambda: pd.DataFrame({"note": pd.Categorical.from_codes([0] * ROWS, [LONG])}),
        lambda: pd.DataFrame({"note": pd.Series([LONG] * ROWS, dtype=object)}),
        lambda: pa.table({"note": coded([LONG], [0] * ROWS)}),
        lambda: pa.table({"note": pa.RunEndEncodedArray.from_arrays([ROWS], [LONG])}),
        lambda: pa.table({"note": pa.RunEndEncodedArray.from_arrays([10**13], [1])}),
    ],
)
def test_a_table_in_memory_is_measured_too(make):
    with pytest.raises(RaydesignError, match=r"limit of.*'note'"):
        open_table(make())


def test_a_line_of_endless_delimiters_is_refused(tmp_path):
    (path := tmp_path / "t.csv").write_text("a,b\n" + "1,2\n" * 300 + "1,2" + "," * 30_000)
    with pytest.raises(RaydesignError, match="line 302 has more fields than the limit of 10,000"):
        read(path)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ((b"<row>" + b"<c/>" * 100 + b"</row>") * 10_000, "cells"),
        (b"<row>" + b"<c><v>1</v></c>" * 200_000 + b"</row>", "10,000 columns"),
        (b'<row><c t="str"><v>' + b"x" * 3_000_000 + b"</v></c></row>", "100,000 bytes"),
    ],
    ids=["cells", "row", "text"],
)
def test_a_sheet_is_refused_before_its_cells_are_parsed(tmp_path, monkeypatch, rows, message):
    monkeypatch.setattr(workbooks, "MAX_SPREADSHEET_CELLS", 900_000)
    (book := openpyxl.Workbook()).active.append(["a", "b"])
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path := tmp_path / "t.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", rows + b"</sheetData>"))
    with pytest.raises(RaydesignError, match=message):
        read(path)
