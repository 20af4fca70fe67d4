"""Start or stop a Ray head and workers on this machine, on loopback only.

`start` prints the variables that `ray job submit` and raydesign need. `stop` ends just the
processes that `start` began, where `ray stop` would end every Ray on the machine.
"""

import argparse
import contextlib
import json
import os
import secrets
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

START_SECONDS = 300
IDLE_SECONDS = 60
OBJECT_STORE_BYTES = 2**30
# The autoscaler of `ray up` and KubeRay, on Ray's own stand-in for a cloud, whose machines are
# processes. That expects this id of its head.
AUTOSCALING = {
    "RAY_enable_autoscaler_v2": "1",
    "RAY_FAKE_CLUSTER": "1",
    "RAY_CLOUD_INSTANCE_ID": "f" * 51 + "00000",
    "AUTOSCALER_UPDATE_INTERVAL_S": "1",
}
# `ray start`, which on its own either refuses a worker or swaps loopback for the outward address.
# Without Ray Client's server, which on a busy machine tires of waiting and takes the head with it.
RAY = """
from ray._private import ray_constants, services
from ray.scripts import scripts
ray_constants.ENABLE_RAY_CLUSTER = True
services.get_node_ip_address = lambda address=None: "127.0.0.1"
scripts.get_ray_client_dependency_error = lambda: ImportError()
scripts.main()
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class LocalCluster:
    def __init__(self, folder):
        self.folder = Path(folder).resolve()
        self._file = self.folder / "cluster.json"
        self.state = json.loads(self._file.read_text()) if self._file.exists() else None

    def variables(self):
        return {
            "RAY_ADDRESS": f"127.0.0.1:{self.state['port']}",
            "RAY_API_SERVER_ADDRESS": f"http://127.0.0.1:{self.state['dashboard']}",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": str(self.folder / "token"),
            # Despite its name, this makes a node take the loopback address on Linux too.
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }

    def start(self, workers, cpus, head_cpus=None, idle_seconds=None, dashboard=True):
        """With `idle_seconds`, Ray's autoscaler adds up to `workers` nodes on demand, and removes
        those that have been idle so long. Only submitting jobs needs the dashboard."""
        if self.state:
            sys.exit(f"A cluster was already started in {self.folder}. Stop it first.")
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "token").touch(0o600)
        (self.folder / "token").write_text(secrets.token_hex(32))
        # Without this file in its home folder, a head probes three cloud metadata addresses.
        (self.folder / "ray_bootstrap_config.yaml").write_text("{}")
        # Not inside the folder: the paths of Ray's sockets must be short.
        scratch = tempfile.mkdtemp(prefix="ray-")
        self.state = {
            "port": free_port(),
            "dashboard": free_port(),
            "scratch": scratch,
            "nodes": [],
        }
        head = [f"--port={self.state['port']}", f"--dashboard-port={self.state['dashboard']}"]
        head += ["--head", f"--temp-dir={scratch}", "--disable-usage-stats"]
        head += [f"--include-dashboard={dashboard}"]
        head_cpus = cpus if head_cpus is None else head_cpus
        if idle_seconds is None:
            self._start_node(head_cpus, *head)
            for _ in range(workers):
                self.add_worker(cpus)
            return
        config = self.folder / "autoscaling.json"
        config.write_text(json.dumps(self._autoscaling(workers, cpus, head_cpus, idle_seconds)))
        self._start_node(head_cpus, *head, f"--autoscaling-config={config}", **AUTOSCALING)

    def _autoscaling(self, workers, cpus, head_cpus, idle_seconds):
        worker = {"CPU": cpus, "object_store_memory": OBJECT_STORE_BYTES}
        commands = ("setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray")
        return {f"{name}_commands": [] for name in ("initialization", *commands)} | {
            "cluster_name": "local",
            "file_mounts": {},
            "cluster_synced_files": [],
            "auth": {},
            "max_workers": workers,
            "idle_timeout_minutes": idle_seconds / 60,
            "provider": {
                # By its own name it would need a file that Ray's wheel leaves out.
                "type": "external",
                "module": "ray.autoscaler._private.fake_multi_node.node_provider"
                ".FakeMultiNodeProvider",
                "gcs_address": self.variables()["RAY_ADDRESS"],
                "launch_multiple": True,
                "disable_node_updaters": True,
            },
            "head_node_type": "ray.head.default",
            "available_node_types": {
                name: {"resources": resources, "node_config": {}, "max_workers": most}
                for name, resources, most in (
                    ("ray.head.default", {"CPU": head_cpus}, 0),
                    ("worker", worker, workers),
                )
            },
        }

    def add_worker(self, cpus):
        # In a shared folder, each node would delete the job's files to unpack them again.
        own = f"--temp-dir={self.state['scratch']}/{len(self.state['nodes'])}"
        self._start_node(cpus, f"--address={self.variables()['RAY_ADDRESS']}", own)

    def _start_node(self, cpus, *options, **variables):
        tools = Path(sys.executable).parent
        environment = {
            name: value for name, value in os.environ.items() if name != "RAY_AUTH_TOKEN"
        }
        environment |= self.variables() | variables
        environment |= {
            "HOME": str(self.folder),
            "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}",
            "PYTHONUNBUFFERED": "1",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "disabled:",
        }
        del environment["RAY_ADDRESS"], environment["RAY_API_SERVER_ADDRESS"]
        command = [
            sys.executable,
            "-c",
            RAY,
            "start",
            "--block",
            "--node-ip-address=127.0.0.1",
            *options,
        ]
        command += [f"--num-cpus={cpus}", f"--dashboard-agent-listen-port={free_port()}"]
        command += ["--min-worker-port=0", "--max-worker-port=0"]
        command += [f"--object-store-memory={OBJECT_STORE_BYTES}"]
        log = self.folder / f"node-{len(self.state['nodes'])}.log"
        with log.open("w") as output:
            node = psutil.Popen(
                command,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self.state["nodes"].append([node.pid, node.create_time()])
        self._file.write_text(json.dumps(self.state))
        deadline = time.monotonic() + START_SECONDS
        while "Ray runtime started" not in log.read_text():
            if node.poll() is not None or time.monotonic() > deadline:
                self.stop()
                sys.exit(f"A node did not start. See {log}.")
            time.sleep(0.2)

    def processes(self, node):
        """The start time guards against a process id that has been given to something else."""
        pid, started = self.state["nodes"][node]
        try:
            leader = psutil.Process(pid)
            return (
                [leader, *leader.children(recursive=True)]
                if abs(leader.create_time() - started) < 2
                else []
            )
        except psutil.NoSuchProcess:
            return []

    def kill_node(self, node):
        processes = self.processes(node)
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        psutil.wait_procs(processes, timeout=3)

    def stop(self):
        if self.state:
            for node in reversed(range(len(self.state["nodes"]))):
                self.kill_node(node)
            shutil.rmtree(self.state["scratch"], ignore_errors=True)
            self._file.unlink()
            self.state = None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["start", "stop"])
    parser.add_argument("--workers", type=int, default=1, help="nodes besides the head")
    parser.add_argument("--cpus", type=int, default=1, help="of each node")
    parser.add_argument("--head-cpus", type=int, help="if the head is to differ")
    parser.add_argument("--autoscale", action="store_true", help="add the workers on demand")
    parser.add_argument("--folder", default="out/cluster", help="for the token, logs and state")
    arguments = parser.parse_args()
    if os.name == "nt":
        sys.exit("A local cluster needs Linux, macOS or WSL. Submitting to a cluster does not.")
    cluster = LocalCluster(arguments.folder)
    if arguments.action == "stop":
        cluster.stop()
        return
    idle_seconds = IDLE_SECONDS if arguments.autoscale else None
    cluster.start(arguments.workers, arguments.cpus, arguments.head_cpus, idle_seconds)
    for name, value in cluster.variables().items():
        print(f"export {name}={shlex.quote(value)}")


if __name__ == "__main__":
    main()
