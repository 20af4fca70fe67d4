"""Run raydesign as a user does, and end only what was started here."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parent.parent
RAYDESIGN = [sys.executable, "-m", "raydesign"]


def environment(**more):
    """Without the variables of a Ray that this test process may be running."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    return kept | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"} | more


def run(*command, code=0, env=None, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=env or environment(), **options
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done


@contextlib.contextmanager
def started(*command, env=None, **options):
    process = psutil.Popen(
        list(map(str, command)),
        text=True,
        env=env or environment(),
        start_new_session=True,
        **options,
    )
    try:
        yield process
    finally:
        kill_tree(process)


def kill_tree(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        for each in (process, *process.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
    process.wait()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


def alive(processes):
    def running(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return list(filter(running, processes))


def listening_hosts(processes):
    hosts = set()
    for process in processes:
        with contextlib.suppress(psutil.Error):
            hosts |= {
                c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN
            }
    return {host.removeprefix("::ffff:") for host in hosts}


def titled(processes, title):
    """Ray names each worker process after what it runs."""

    def matches(process):
        with contextlib.suppress(psutil.Error):
            return " ".join(process.cmdline()).startswith(title)

    return list(filter(matches, processes))
