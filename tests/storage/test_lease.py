"""One run at a time in a results folder, on disk and in a bucket."""

import json
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from raydesign import RaydesignError, compare
from raydesign.sweep import lease
from raydesign.sweep.lease import Lease
from raydesign.sweep.store import ResultsStore
from raydesign.tables.storage import Folder
from tests.builders import TRIAL

LEFT_BEHIND = f"running-{'0' * 32}.json"


@pytest.fixture(autouse=True)
def _brisk(monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.05)


@pytest.fixture(params=["disk", "bucket"])
def out(request, tmp_path):
    on_disk = request.param == "disk"
    return str(tmp_path / "out") if on_disk else request.getfixturevalue("bucket").uri("out")


def test_a_second_run_is_refused_before_it_writes(out, trial_file):
    with Lease(out):
        with pytest.raises(RaydesignError, match=r"in use by another run \(process \d+ on"):
            compare(trial_file, goal="ate", out=out, **TRIAL)
        assert len(Folder(out).names()) == 1
    assert Folder(out).names() == []


def test_of_runs_that_start_together_one_goes_ahead(out):
    together = threading.Barrier(3, timeout=60)

    def enter(_):
        together.wait()
        try:
            with Lease(out):
                together.wait()
                return True
        except RaydesignError:
            together.wait()
            return False

    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(enter, range(3))) == 1


def left_by_a_process_that_is_gone():
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as gone:
        return json.loads(lease._heartbeat()) | {"pid": gone.pid}


def test_a_run_that_died_on_this_machine_is_not_waited_for(out, caplog):
    Folder(out).write(LEFT_BEHIND, json.dumps(left_by_a_process_that_is_gone()).encode())
    with Lease(out):
        assert LEFT_BEHIND not in Folder(out).names()
    assert not caplog.text


@pytest.mark.parametrize("table", ["another", None])
def test_the_host_name_alone_proves_no_death(tmp_path, monkeypatch, caplog, table):
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 0.2)
    facts = left_by_a_process_that_is_gone() | {"process_table": table, "started": 0}
    (tmp_path / LEFT_BEHIND).write_text(json.dumps(facts))
    with Lease(tmp_path):
        assert "to be sure that the last run" in caplog.text


@pytest.mark.slow
def test_a_container_with_the_same_host_name_leaves_a_live_run_alone(tmp_path):
    contained = ["unshare", "--map-root-user", "--pid", "--fork", "--mount-proc"]
    if not shutil.which("unshare") or subprocess.run([*contained, "true"], check=False).returncode:
        pytest.skip("This machine gives no process table of one's own")
    code = "import sys; from raydesign.sweep.lease import Lease; Lease(sys.argv[1]).__enter__()"
    with Lease(tmp_path) as held:
        command = [*contained, sys.executable, "-c", code, tmp_path]
        second = subprocess.run(command, capture_output=True, text=True, check=False)
        assert "in use by another run" in second.stderr
        held.require_held()


def test_a_silent_run_is_outwaited_and_then_may_not_write(out, monkeypatch, caplog):
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 0.3)
    monkeypatch.setattr(Lease, "_keep", lambda self: None)
    with Lease(out) as asleep, Lease(out):
        assert "to be sure that the last run" in caplog.text
        with pytest.raises(RaydesignError, match="Another run has taken over"):
            ResultsStore(out, asleep).write("run.json", b"{}")


def test_credentials_that_may_not_delete_are_enough(bucket, caplog):
    bucket.fault = lambda method, path: "deny" if method == "DELETE" else None
    for _ in range(2):
        with Lease(bucket.uri("out")) as held:
            held.require_held()
    assert not caplog.text
