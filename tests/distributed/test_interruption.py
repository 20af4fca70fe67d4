import contextlib
import functools
import gc
import os
import signal
import subprocess
import time

import psutil
import pytest
import ray

from raydesign import compare
from raydesign.core.signals import uninterrupted
from tests.builders import TRIAL, trial_frame
from tests.processes import RAYDESIGN, alive, started, titled, wait_for

COMPARE = ["--treatment=t", "--outcome=y", "--goal=auq", "--sizes=50", "--trials=100000"]


def starting(process, out):
    """The raylet has launched its two agents."""
    with contextlib.suppress(psutil.NoSuchProcess):
        return any(c.name() == "raylet" and len(c.children()) >= 2 for c in process.children())


def training(process, out):
    return titled(process.children(recursive=True), "ray::RayTrainWorker")


def in_trials(process, out):
    return list(out.glob("parts/*.parquet"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reached", "send", "sent"),
    [
        pytest.param(starting, os.killpg, signal.SIGINT, id="Ctrl-C as Ray starts"),
        pytest.param(training, os.killpg, signal.SIGINT, id="Ctrl-C in training"),
        pytest.param(in_trials, os.killpg, signal.SIGINT, id="Ctrl-C in the trials"),
        pytest.param(in_trials, os.kill, signal.SIGTERM, id="SIGTERM in the trials"),
    ],
)
def test_an_interruption_leaves_no_process_behind(trial_file, tmp_path, reached, send, sent):
    features = "x,z,w" if reached is training else "x,z"
    command = [*RAYDESIGN, "compare", trial_file, *COMPARE, "--features", features]
    # A shell that runs the tests in the background has them ignore Ctrl-C, and children inherit it.
    heed = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with started(*command, "--out", tmp_path, stderr=subprocess.PIPE, preexec_fn=heed) as process:
        wait_for(lambda: reached(process, tmp_path))
        family = process.children(recursive=True)
        send(process.pid, sent)
        assert process.wait(60) == 130
        wait_for(lambda: not alive(family), 20)
        assert "Traceback" not in process.stderr.read()


@pytest.fixture
def unawaited_errors(monkeypatch):
    """What Ray would print about a task that failed after its caller had left."""
    errors = []
    monkeypatch.setattr(ray._private.worker.logger, "error", errors.append)
    return errors


def test_a_ray_that_outlives_the_call_is_left_idle_and_quiet(tmp_path, local_ray, unawaited_errors):
    def interrupt(done, total):
        raise KeyboardInterrupt

    # With a known truth nothing is split afresh, so workers map the actors' copies.
    keys = TRIAL | {"truth": ["p0", "p1"], "goal": "ate", "sizes": [900], "trials": 100_000}
    with pytest.raises(KeyboardInterrupt):
        compare(trial_frame(), **keys, out=tmp_path, on_progress=interrupt)
    gc.collect()
    assert list(tmp_path.glob("parts/*.parquet"))
    wait_for(lambda: not titled(psutil.Process().children(recursive=True), "ray::Population"), 30)
    time.sleep(6)  # A failing task is reported only after its retries, which take about four.
    wait_for(lambda: ray.available_resources().get("CPU") == 2, 30)
    assert not unawaited_errors


def test_a_held_signal_arrives_after_the_block():
    events = []
    before = signal.signal(signal.SIGTERM, lambda *_: events.append("signal"))
    try:
        with uninterrupted():
            signal.raise_signal(signal.SIGTERM)
            events.append("block")
    finally:
        signal.signal(signal.SIGTERM, before)
    assert events == ["block", "signal"]
