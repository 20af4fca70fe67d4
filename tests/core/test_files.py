import errno
import fcntl
import os
import shutil
import stat
from pathlib import Path

import pytest

from raydesign import RaydesignError
from raydesign.core.files import replacing, require_writable, write_page


def write(path, text, kind="scores"):
    with replacing(path, kind) as partial:
        partial.write_text(text)


def held(folder):
    return {each.name: each.read_text() for each in folder.iterdir()}


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def test_an_untouched_output_and_an_empty_file_are_replaced_in_silence(tmp_path, caplog):
    (out := tmp_path / "a.csv").touch()
    write(out, "one")
    write(out, "two")
    write(out.rename(tmp_path / "b.csv"), "three")
    assert held(tmp_path) == {"b.csv": "three"}
    assert not caplog.text


def test_an_edit_is_kept_even_if_it_leaves_the_size_and_the_time(tmp_path, caplog):
    write(out := tmp_path / "a.csv", "1,0")
    before = out.stat()
    out.write_text("1,1")
    os.utime(out, ns=(before.st_atime_ns, before.st_mtime_ns))
    write(out, "new")
    assert held(tmp_path) == {"a.csv": "new", "kept-1-a.csv": "1,1"}
    assert "kept-1-a.csv" in caplog.text


def test_an_output_of_another_kind_is_kept(tmp_path):
    write(out := tmp_path / "a", "model", "policy")
    write(out, "new")
    assert held(tmp_path) == {"a": "new", "kept-1-a": "model"}


def test_a_page_is_known_wherever_it_is_copied_until_it_is_edited(tmp_path):
    write_page(tmp_path / "a.html", "<p>One</p>")
    write_page(copy := shutil.copyfile(tmp_path / "a.html", tmp_path / "b.html"), "<p>Two</p>")
    assert len(held(tmp_path)) == 2
    copy.write_text(edited := copy.read_text().replace("Two", "Too"))
    write_page(copy, "<p>Three</p>")
    assert held(tmp_path)["kept-1-b.html"] == edited


@pytest.mark.parametrize("mode", [0o600, 0o400, 0o664])
def test_the_mode_is_kept_and_nothing_is_ever_more_open(tmp_path, mode):
    (out := tmp_path / "a.csv").write_text("mine")
    out.chmod(mode)
    with replacing(out, "scores") as partial:
        assert mode_of(partial) == 0o600
        partial.write_text("new")
    assert [mode_of(each) for each in tmp_path.iterdir()] == [mode, mode]


def test_a_disk_without_links_keeps_the_file_too(tmp_path, monkeypatch):
    (out := tmp_path / "a.csv").write_text("mine")
    monkeypatch.setattr(os, "link", failing(errno.EPERM))
    write(out, "new")
    assert held(tmp_path) == {"a.csv": "new", "kept-1-a.csv": "mine"}


def test_a_disk_too_full_for_another_name_loses_nothing(tmp_path, monkeypatch):
    (out := tmp_path / "a.csv").write_text("mine")
    monkeypatch.setattr(os, "link", failing(errno.ENOSPC))
    monkeypatch.setattr(Path, "rename", failing(errno.ENOSPC))
    with pytest.raises(RaydesignError, match="No space left"):
        write(out, "new")
    assert held(tmp_path) == {"a.csv": "mine"}


def test_a_tilde_is_the_home_folder_only_where_a_shell_would_say_so(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    write("~/a.csv", "home")
    write("~draft.csv", "here")
    assert held(tmp_path) == {"a.csv": "home", "~draft.csv": "here"}


@pytest.mark.parametrize("out", ["~/in/part.csv", "link/part.csv", "hard.csv"])
def test_an_input_is_refused_by_any_name(tmp_path, monkeypatch, out):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    write("in/part.csv", "x")
    Path("link").symlink_to("in")
    Path("hard.csv").hardlink_to("in/part.csv")
    for source in ["in/part.csv", *(["~/in", "link"] if "/" in out else [])]:
        with pytest.raises(RaydesignError, match="would destroy the input"):
            require_writable(out, source)


def test_a_new_file_among_a_tables_parts_is_warned_of(tmp_path, caplog):
    require_writable(tmp_path / "_scores.csv", tmp_path)
    assert not caplog.text
    require_writable(tmp_path / "scores.csv", tmp_path)
    assert "will be read as a part" in caplog.text


def test_the_drive_is_flushed_where_fsync_does_not(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, request: asked.append(request))
    write(tmp_path / "a.csv", "x")
    assert asked == [51]
