import importlib.util
import subprocess
import sys

import pytest

from raydesign.sweep.run import _MODULES_OF_A_TRIAL
from tests.processes import environment, started, wait_for

MARKER = "import os, pathlib\npathlib.Path(__file__).with_name(f'{os.getpid()}.mark').touch()\n"
DRIVER = """
import raydesign
from raydesign.distributed.warming import warm_workers

with raydesign.ray_runtime(raydesign.Resources(cpus=2)):
    warm_workers(["marker"])
    warm_workers(["no_such_module"])
    input()
"""


@pytest.mark.slow
def test_a_worker_for_each_cpu_imports_the_code_and_a_broken_module_is_not_reported(tmp_path):
    (tmp_path / "marker.py").write_text(MARKER)
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    env = environment(PYTHONPATH=str(tmp_path))
    with started(sys.executable, "-c", DRIVER, env=env, **pipes) as driver:
        wait_for(lambda: len(list(tmp_path.glob("*.mark"))) == 2)
        assert driver.communicate("\n", timeout=60)[1] == ""
        assert driver.returncode == 0


@pytest.mark.parametrize("name", _MODULES_OF_A_TRIAL)
def test_the_modules_that_are_loaded_ahead_exist(name):
    assert importlib.util.find_spec(name)
