"""Real processes, killed or starved of disk in the middle of an operation."""

import contextlib
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from raydesign import Study
from tests.builders import trial_frame
from tests.processes import started, titled, wait_for

pytestmark = pytest.mark.slow
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}


@contextlib.contextmanager
def ready(cluster, *arguments):
    with started(
        sys.executable,
        Path(__file__).with_name("operation.py"),
        *arguments,
        env=cluster.env,
        **PIPES,
    ) as process:
        assert process.stdout.readline() == "ready\n"
        yield process


def go(process):
    print(file=process.stdin, flush=True)


def complete(cluster, *arguments):
    with ready(cluster, *arguments) as process:
        start = time.monotonic()
        go(process)
        return process.stdout.readline().strip(), time.monotonic() - start


@pytest.fixture(scope="module")
def stages(cluster, tmp_path_factory):
    """A study after each operation, and how long each took."""
    home, seconds = tmp_path_factory.mktemp("stages"), {}
    trial_frame(40_000).to_csv(home / "people.csv", index=False)
    for operation, before, file in (
        ("init", None, "people.csv"),
        ("assign", "init", "batch.csv"),
        ("record", "assign", "outcomes.csv"),
    ):
        if before:
            shutil.copytree(home / before, home / operation)
        if operation == "record":
            pd.read_csv(home / "batch.csv", dtype=str).assign(outcome=1).to_csv(
                home / file, index=False
            )
        said, seconds[operation] = complete(cluster, operation, home / operation, home / file)
        assert said == "done"
    return home, seconds


def kill_at_random(cluster, seconds, rng, *arguments):
    with ready(cluster, *arguments) as process:
        go(process)
        time.sleep(rng.uniform(0, 1.2 * seconds))


def events(folder):
    return Study(folder).log().drop(columns="at")


def test_init_happens_wholly_or_not_at_all(cluster, stages, tmp_path):
    (home, seconds), rng, folder = stages, np.random.default_rng(0), tmp_path / "study"
    for _ in range(8):
        kill_at_random(cluster, seconds["init"], rng, "init", folder, home / "people.csv")
        if folder.exists():
            assert Study(folder).describe() == Study(home / "init").describe()
            shutil.rmtree(folder)
    assert complete(cluster, "init", folder, home / "people.csv")[0] == "done"
    assert [path.name for path in tmp_path.iterdir()] == ["study"]


def test_assign_happens_wholly_or_not_at_all_and_a_seen_batch_is_logged(cluster, stages, tmp_path):
    (home, seconds), rng = stages, np.random.default_rng(1)
    for attempt in range(10):
        folder, out = (
            shutil.copytree(home / "init", tmp_path / str(attempt)),
            tmp_path / f"{attempt}.csv",
        )
        kill_at_random(cluster, seconds["assign"], rng, "assign", folder, out)
        if out.exists() or Study(folder).status().assigned:
            assert events(folder).equals(events(home / "assign"))
        if out.exists():
            assert out.read_bytes() == (home / "batch.csv").read_bytes()


def test_record_happens_wholly_or_not_at_all(cluster, stages, tmp_path):
    (home, seconds), rng, recorded = stages, np.random.default_rng(2), set()
    for attempt in range(32):
        folder = shutil.copytree(home / "assign", tmp_path / str(attempt))
        kill_at_random(cluster, seconds["record"], rng, "record", folder, home / "outcomes.csv")
        recorded.add(Study(folder).status().recorded)
    assert 0 in recorded
    assert recorded <= {0, 10_000}


def test_two_assigns_at_once_never_overlap(cluster, stages, tmp_path):
    folder, outs = (
        shutil.copytree(stages[0] / "init", tmp_path / "study"),
        [tmp_path / "a.csv", tmp_path / "b.csv"],
    )
    with (
        ready(cluster, "assign", folder, outs[0]) as one,
        ready(cluster, "assign", folder, outs[1]) as other,
    ):
        go(one)
        go(other)
        assert one.stdout.readline() == other.stdout.readline() == "done\n"
    both = pd.concat(pd.read_csv(out) for out in outs)
    assert (both.id.nunique(), set(both.batch)) == (20_000, {1, 2})


@pytest.mark.parametrize(("operation", "before"), [("assign", "init"), ("record", "assign")])
def test_a_full_disk_loses_nothing(cluster, stages, tmp_path, operation, before):
    home = stages[0]
    folder, file = (
        shutil.copytree(home / before, tmp_path / "study"),
        tmp_path / "batch.csv" if operation == "assign" else home / "outcomes.csv",
    )
    said, _ = complete(
        cluster, operation, folder, file, (folder / "study.sqlite").stat().st_size + 50_000
    )
    assert "Nothing was changed" in said
    assert events(folder).equals(events(home / before))
    assert not list(tmp_path.glob("*.csv"))


def test_losing_the_posterior_actor_changes_no_assignment(cluster, stages, tmp_path):
    folder = shutil.copytree(stages[0] / "init", tmp_path / "study")
    with ready(cluster, "assign", folder, tmp_path / "batch.csv") as process:
        go(process)
        wait_for(lambda: titled(cluster.everything(), "ray::PosteriorActor"))[0].kill()
        assert process.stdout.readline() == "done\n"
    assert (tmp_path / "batch.csv").read_bytes() == (stages[0] / "batch.csv").read_bytes()
