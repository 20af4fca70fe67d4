"""The user's names on the command line, and output that cannot be printed."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import raydesign
from raydesign.cli import analysis, app, spelling
from raydesign.cli.options import split
from raydesign.cli.planning import init_command
from tests.processes import RAYDESIGN, ROOT, environment

NAMES = ["Income, net", 'screen 5"', '"new" users', "it's", "$HOME `seed`"]


@pytest.fixture
def analyze(tmp_path, monkeypatch):
    monkeypatch.setattr(spelling, "_theirs", set())
    monkeypatch.setattr(analysis, "start_logging", lambda _: None)
    rng = np.random.default_rng(0)
    arm = rng.choice(["control", "`seed`", "a `spend` b"], 300)
    trial = {"arm": arm, "y": rng.random(300) < 0.2 + 0.6 * (arm == "`seed`"), NAMES[0]: 1}
    pd.DataFrame(trial).to_csv(file := tmp_path / "trial.csv", index=False)
    words = ["analyze", str(file), "--treatment", "arm", "--outcome", "y", "--arms", "all"]
    return lambda *more: CliRunner().invoke(app, [*words, *more])


def test_a_printed_list_of_names_comes_back_through_a_shell():
    assert split(shlex.split(init_command({"features": NAMES})[1])[1]) == NAMES
    assert split('screen 5", "Income, net","new" users') == [NAMES[1], NAMES[0], NAMES[2]]


def test_a_name_that_was_split_at_its_comma_gets_the_remedy(analyze):
    error = analyze("--features", NAMES[0]).exception
    assert isinstance(error, raydesign.RaydesignError)
    assert "goes in double quotes: --features" in str(error)


def test_a_label_that_looks_like_an_option_is_printed_as_it_is(analyze, tmp_path):
    printed = analyze("--no-features", "--full", "--report", str(tmp_path / "r.html")).output
    assert "`seed`" in printed
    assert "--seed" not in printed
    assert "<code>seed" not in (tmp_path / "r.html").read_text()


def test_a_quoted_value_is_printed_as_it_is():
    message = (
        "The arms' ids hold '`seed`' and \"it's `by`\". Give `unit='`id`'`, or the study's `id`."
    )
    assert spelling.with_dashes(message) == (
        "The arms' ids hold '`seed`' and \"it's `by`\". Give --unit '`id`', or the study's --id."
    )


def complaint(*words, stdout):
    command = [*RAYDESIGN, *map(str, words)]
    done = subprocess.run(
        command, stdout=stdout, stderr=subprocess.PIPE, text=True, env=environment()
    )
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("Error: Cannot print to standard output")
    return done.stderr


def test_a_closed_pipe_is_a_message():
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        assert "Broken pipe" in complaint("--help", stdout=pipe)


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no full device")
def test_assign_names_its_batch_if_it_cannot_print(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/study-format-2", tmp_path / "study")
    with Path("/dev/full").open("w") as full:
        said = complaint("assign", folder, "--n", 1, "--out", tmp_path / "b.csv", stdout=full)
    assert "No space left" in said
    assert f"--batch {raydesign.Study(folder).status().batches}" in said
