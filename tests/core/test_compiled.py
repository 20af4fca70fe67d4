import os
import sys

import pytest

from raydesign.core import compiled
from tests.processes import ROOT, environment, run

KERNEL = """
from raydesign.core.compiled import kernel

@kernel("i8")
def double(number):
    return 2 * number

print(double(21))
"""


def test_a_kernel_is_cached_where_neither_its_folder_nor_home_can_be_written_to(tmp_path):
    """A file in a folder's place stops root too, which permissions would not."""
    (tmp_path / "installed.py").write_text(KERNEL)
    (blocked := tmp_path / "__pycache__").touch()
    (scratch := tmp_path / "scratch").mkdir()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    env = environment(**places, TMPDIR=str(scratch), PYTHONPATH=str(ROOT))
    assert run(sys.executable, tmp_path / "installed.py", env=env).stdout == "42\n"
    assert list(scratch.rglob("installed.double*.nbi"))


@pytest.mark.parametrize(("mode", "trusted"), [(0o700, True), (0o777, False)])
def test_no_cache_is_read_from_a_folder_that_others_may_write_to(
    tmp_path, monkeypatch, mode, trusted
):
    monkeypatch.setattr(compiled.tempfile, "gettempdir", lambda: str(tmp_path))
    (folder := tmp_path / f"raydesign-kernels-{os.getuid()}").mkdir()
    folder.chmod(mode)
    assert compiled._scratch_folder.__wrapped__() == (str(folder) if trusted else None)


NESTED = """
import sys
from raydesign.core.compiled import kernel

@kernel("i8")
def double(number):
    return 2 * number

@kernel("i8")
def quadruple(number):
    return double(double(number))

print("numba" in sys.modules, quadruple(3), "numba" in sys.modules)
"""


def test_numba_waits_for_the_first_call_which_may_compile_other_kernels_too(tmp_path):
    (tmp_path / "nested.py").write_text(NESTED)
    env = environment(PYTHONPATH=str(ROOT))
    for _ in ("compiled", "cached"):
        done = run(sys.executable, tmp_path / "nested.py", env=env, timeout=100)
        assert done.stdout == "False 12 True\n"
