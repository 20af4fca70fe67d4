"""A file as people save it reads as the clean one does, or is refused with the cause."""

import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from raydesign import RaydesignError, ReadOptions
from raydesign.tables import text
from raydesign.tables.table import open_table

ROWS = [
    ["id", "town", "spend"],
    ["007", "Zürich", "1234.5"],
    ["008", "Le Mans", "2.25"],
    ["009", "Köln", ""],
]
EXPECTED = (["007", "008", "009"], ["Zürich", "Le Mans", "Köln"], [1234.5, 2.25, None])


def joined(delimiter=",", end="\n", rows=ROWS):
    return "".join(delimiter.join(row) + end for row in rows)


def zipped(*names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in names:
            archive.writestr(name, joined())
    return content.getvalue()


def workbook(*sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in (
            ["Customers"],
            [],
            ROWS[0],
            *([i, t, float(s) if s else None] for i, t, s in ROWS[1:]),
        ):
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def read(source, **options):
    table, found = open_table(source, ReadOptions(**options)), ([], [], [])
    for batch, numbers in table.batches(table.columns):
        ids, towns, spend = (table.column(batch, numbers, name) for name in ROWS[0])
        found[0].extend(ids.values.to_pylist())
        found[1].extend(towns.values.to_pylist())
        found[2].extend(None if np.isnan(value) else value for value in spend.numbers())
    return found


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "table.dat").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return tmp_path / "table.dat"

    return save


VARIANTS = {
    "clean": joined(),
    "tabs": joined("\t"),
    "bars": joined("|"),
    "spaces": 'id  town spend\n007 Zürich   1234.5\n 008\t"Le Mans" 2.25\n009 Köln NA\n',
    "R's row names": (
        '"id" "town" "spend"\n"1" "007" "Zürich" 1234.5\n"2" "008" "Le Mans" 2.25\n"3" "009" "Köln"'
        " NA\n"
    ),
    "CRLF": joined(end="\r\n"),
    "CR": joined(end="\r"),
    "no last line end": joined().rstrip(),
    "padded": joined(" , "),
    "decimal commas": joined(";").replace(".", ","),
    "German thousands": joined(";").replace(".", ",").replace("1234", "1.234"),
    "French thousands": joined(";").replace(".", ",").replace("1234", "1\u202f234"),
    "thousands": joined().replace("1234.5", '"$1,234.50"'),
    "title": "Customers, by town\nExported today\n\n" + joined(),
    "padded title": "Customers,,\n,,\n" + joined(),
    "sep line": "sep=;\n" + joined(";"),
    "empty rows": joined(end="\n\n,,\n"),
    "stray columns": joined(end=",,\n"),
    "index column": "," + joined().replace("\n00", "\n5,00"),
    "header twice": joined(rows=[*ROWS[:2], ROWS[0], *ROWS[2:]]),
    "other case": joined().replace("id,town,spend", " ID ,Town,SPEND"),
    "other missing": joined().replace("Köln,", "Köln,#N/A"),
    **{
        name: joined().encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "latin-1")
    },
    "gzip": gzip.compress(joined().encode(), mtime=0),
    "zip": zipped("a.csv", "__MACOSX/._a.csv"),
    "xlsx": workbook("Data"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_read_as_the_clean_file(saved, variant):
    assert read(saved(VARIANTS[variant])) == EXPECTED


REFUSED = {
    "": "is empty",
    "007,1.5,2\n8,2.5,3\n": "no header",
    "id,id,spend\n1,2,3\n": "2 columns named 'id'",
    joined() + "010,Bonn\n": "line 5 has 2 fields",
    joined() + "010,Bonn,1,5\n": "line 5 has 4 fields",
    joined().replace("2.25", '"2.25'): "line 3 opens a quotation mark",
    joined().replace("2.25", "two"): "'two' in data row 2, which is not a number",
    joined().replace("spend", "spent"): "no column 'spend'. Did you mean 'spent'",
    "id;town;spend\n1;a;1.234\n": "`decimal",
    'id,town,spend\n1,a,"1,234"\n': "`decimal",
    "id,town,spend\n1,Москва,2\n".encode("cp1251"): "`encoding",
    gzip.compress(joined().encode() * 99, mtime=0)[:-20]: "cut short",
    b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR": "not a table",
    b"PAR1 and then nothing": "Cannot read",
    zipped("a.csv", "b.csv"): "one table",
    workbook("A", "B"): "`sheet`",
}


@pytest.mark.parametrize(("content", "message"), REFUSED.items(), ids=list(REFUSED.values()))
def test_bad_or_ambiguous_files_are_refused_with_the_cause(saved, content, message):
    with pytest.raises(RaydesignError, match=message):
        read(saved(content))


def test_options_settle_what_is_ambiguous(saved):
    assert read(saved("id;town;spend\n1;a;1.234\n"), decimal=",")[2] == [1234]
    assert read(saved("id;town;spend\n1;a;1.234\n"), decimal=".")[2] == [1.234]
    assert read(saved("id,town,spend\n1,Москва,2\n".encode("cp1251")), encoding="cp1251")[1] == [
        "Москва"
    ]
    assert read(saved(workbook("A", "B")), sheet="B") == EXPECTED
    assert read(saved("id,town,spend\n1,a,-999.0\n2,b,lost\n3,c,5\n"), missing=("-999", "Lost"))[
        2
    ] == [None, None, 5]


def test_typed_tables_and_folders_read_alike(tmp_path):
    rows = pa.table(dict(zip(ROWS[0], EXPECTED, strict=True)))
    parquet.write_table(rows, tmp_path / "one.parquet", row_group_size=1)
    parquet.write_to_dataset(rows, tmp_path / "parts", partition_cols=["id"])
    (tmp_path / "parts" / "_SUCCESS").touch()
    frame = rows.to_pandas().astype({"town": "category"}).set_index("id")
    for source in (rows, frame, tmp_path / "one.parquet", tmp_path / "parts"):
        assert read(source) == EXPECTED
    assert (
        open_table(frame).fingerprint()
        == open_table(frame.copy()).fingerprint()
        != open_table(frame[:2]).fingerprint()
    )
    assert read(pd.DataFrame({"id": ["1", "2"], "town": "a", "spend": [1.5, "n/a"]}))[2] == [
        1.5,
        None,
    ]
    (tmp_path / "parts" / "notes.csv").write_text("a,b\n1,2\n")
    with pytest.raises(RaydesignError, match="parts of one table"):
        open_table(tmp_path / "parts")


def test_a_quoted_line_end_may_straddle_two_chunks(saved, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK_CHARACTERS", 37)
    assert read(saved("id,town,spend\n" + '1,"a\nb\nc",2\n' * 50))[1] == ["a\nb\nc"] * 50


@pytest.mark.parametrize(
    ("late", "message"),
    [(b"1,a,oops", "'oops' in data row 1,000,001"), (b"1,K\xf6ln,2", "`encoding")],
)
def test_a_change_a_million_rows_in_is_reported(saved, late, message):
    table = open_table(saved(b"id,town,spend\n" + b"1,a,2\n" * 1_000_000 + late))
    with pytest.raises(RaydesignError, match=message):
        [table.column(*each, "spend").numbers() for each in table.batches(["spend"])]


CAPPED = """
import resource, sys
from raydesign import RaydesignError
from raydesign.tables.table import open_table
resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**29, 3 * 2**29))
try:
    table = open_table(sys.argv[1])
    sum(len(batch) for batch, _ in table.batches(table.columns))
except RaydesignError as error:
    print(error)
"""


@pytest.mark.parametrize("case", ["columns", "first field", "late field"])
def test_limits_hold_under_a_cap_on_memory(saved, case):
    endless = gzip.compress(b"x" * 2**24, 1) * 200
    content = {
        "columns": ",".join(f"c{n}" for n in range(20_000)) + "\n" + "1," * 19_999 + "1\n",
        "first field": endless,
        "late field": gzip.compress(b"a,b\n" + b"1,2\n" * 2_000_000 + b"1,", 1) + endless,
    }[case]
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, saved(content)], capture_output=True, text=True, check=True
    )
    assert "limit" in done.stdout


def test_the_real_files_open(real_data):
    shapes = {
        "starbucks_test.csv.gz": (41_650, 10),
        "actg175.txt.gz": (2139, 27),
        "ist.csv.gz": (19_435, 112),
    }
    for name, shape in shapes.items():
        table = open_table(real_data / name)
        assert (sum(piece.count() for piece in table.pieces), len(table.columns)) == shape
