"""What a study, a policy and a results folder do with a file that is already there."""

import os
import shutil

import openpyxl
import pandas as pd
import pytest
from openpyxl.comments import Comment
from openpyxl.styles import PatternFill

import raydesign
from raydesign import Policy, RaydesignError, Study
from tests.processes import ROOT
from tests.study.outcomes import outcomes

ENDINGS = ["csv", "csv.gz", "tsv", "xlsx", "parquet"]


def kept(folder):
    return {each.name: each.read_bytes() for each in folder.glob("kept-*")}


@pytest.fixture
def recorded(study):
    batch = study.batch(1)
    study.record(outcomes(batch.id, batch.index % 2))
    return study


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_log_knows_its_own_files_without_their_stamp(study, tmp_path, ending):
    batch, log = tmp_path / f"batch.{ending}", tmp_path / f"log.{ending}"
    ids = study.batch(1, out=batch).id
    for some in (ids[:20], ids[20:]):
        study.log(out=log)
        for each in (batch, log):
            os.utime(each)
        study.record(outcomes(some, some.index % 2))
        study.assign(2, out=batch)
    study.log(out=log)
    assert not kept(tmp_path)


@pytest.mark.parametrize(
    "edit",
    [
        lambda sheet: sheet.cell(2, 6, 1),
        lambda sheet: sheet.cell(2, 4, 99),
        lambda sheet: sheet.append(["walk-in", 1, 1, 0, 0.5]),
        lambda sheet: sheet.parent.create_sheet("notes").cell(1, 1, "call back"),
        lambda sheet: setattr(sheet["A2"], "comment", Comment("declined", "me")),
        lambda sheet: setattr(sheet["A2"], "fill", PatternFill("solid", fgColor="FFFF00")),
    ],
)
def test_any_work_in_a_workbook_is_kept(study, tmp_path, edit):
    study.batch(1, out=(out := tmp_path / "b.xlsx"))
    edit((workbook := openpyxl.load_workbook(out)).active)
    workbook.save(out)
    content = out.read_bytes()
    study.assign(1, out=out)
    assert kept(tmp_path) == {"kept-1-b.xlsx": content}


@pytest.mark.parametrize("of_log", [False, True])
@pytest.mark.parametrize("ending", ["csv", "tsv", "parquet"])
def test_an_edited_cell_is_kept(study, tmp_path, ending, of_log):
    write = study.log if of_log else lambda out: study.batch(1, out=out)
    rows = write(out=(out := tmp_path / f"b.{ending}"))
    if ending == "parquet":
        rows.assign(arm=1 - rows.arm).to_parquet(out)
    else:
        out.write_bytes(out.read_bytes().replace(b"0.", b"1.", 1))
    content = out.read_bytes()
    write(out=out)
    assert kept(tmp_path) == {f"kept-1-{out.name}": content}


def test_an_analysis_keeps_the_users_files_and_replaces_its_own(recorded, tmp_path):
    files = {name: tmp_path / f"{name}.csv" for name in ("scores", "report", "policy")}
    for each in files.values():
        each.write_bytes(b"id,outcome\n1,1\n")
    recorded.analyze(**files, learner="linear")
    mine = {f"kept-1-{each.name}": b"id,outcome\n1,1\n" for each in files.values()}
    assert kept(tmp_path) == mine
    os.utime(files["policy"])
    recorded.analyze(**files, learner="difference")
    assert kept(tmp_path) == mine


def test_score_and_plan_keep_the_users_files(tmp_path):
    saved = ROOT / "tests/fixtures/policies-format-1"
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_bytes(b"mine")
    for name in ("linear.json", "t.json"):
        Policy.load(saved / name).score(saved / "people.csv", out=tmp_path / "a.csv")
    for effect in (0.1, 0.2):
        raydesign.plan(goal="ate", base_rate=0.1, effect=effect, report=tmp_path / "b.csv")
    assert kept(tmp_path) == {"kept-1-a.csv": b"mine", "kept-1-b.csv": b"mine"}


def test_paths_from_home_are_guarded_like_any(recorded, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    study = Study("~/study")
    study.batch(1, out="~/b.csv")
    assert len(pd.read_csv(tmp_path / "b.csv")) == 50
    with pytest.raises(RaydesignError, match="a file of their own"):
        study.analyze(scores="~/s.csv", report=tmp_path / "s.csv")
    for name in ("study.sqlite", "study.sqlite-journal", "grid.npz"):
        with pytest.raises(RaydesignError, match="would destroy the study"):
            study.analyze(report=f"~/study/{name}")


def test_a_results_folder_keeps_an_edited_report_and_table(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/results-format-2", tmp_path / "results")
    (results := raydesign.Results(folder)).write_report()
    assert not kept(folder)
    (page := folder / "report.html").write_bytes(edited := page.read_bytes() + b"<p>Mine</p>")
    results.table.assign(note="mine").to_parquet(folder / "results.parquet")
    results.write_report()
    assert kept(folder).keys() == {"kept-1-report.html", "kept-1-results.parquet"}
    assert kept(folder)["kept-1-report.html"] == edited
