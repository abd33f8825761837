"""Outputs are atomic, and users' files are left alone."""

import errno
import shutil
import signal
from pathlib import Path

import pytest

from lut_hw import InputError
from lut_hw.storage.files import MARK, write_file, write_folder


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".json")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def write(folder, files, failure=None):
    with write_folder(folder, "test") as scratch:
        for name, text in files.items():
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text)
        if failure:
            raise failure


def test_a_rewrite_replaces_our_files_and_keeps_the_users(tmp_path):
    write(tmp_path, {"a": "1", "sub/b": "1"})
    (tmp_path / "notes").write_text("mine")
    write(tmp_path, {"a": "2", "c": "2"})
    assert contents(tmp_path) == {"a": "2", "c": "2", "notes": "mine"}


def test_a_users_file_in_the_way_stops_everything(tmp_path):
    write(tmp_path, {"a": "1"})
    (tmp_path / "Makefile").write_text("mine")
    with pytest.raises(InputError, match="Makefile"):
        write(tmp_path, {"a": "2", "Makefile": "ours"})
    assert contents(tmp_path) == {"a": "1", "Makefile": "mine"}


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_a_failure_leaves_the_old_files_and_no_litter(tmp_path, failure):
    write(tmp_path / "old", {"a": "1"})
    for folder in ("old", "new"):
        with pytest.raises(type(failure)):
            write(tmp_path / folder, {"a": "2", "b": "2"}, failure)
    assert contents(tmp_path) == {"old/a": "1"}
    assert not (tmp_path / "new").exists()


def test_ctrl_c_among_the_renames_waits_for_the_last(tmp_path, monkeypatch, ctrl_c_interrupts):
    write(tmp_path, {"a": "1", "b": "1"})
    rename = Path.replace

    def interrupted(self, target):
        signal.raise_signal(signal.SIGINT)
        return rename(self, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, {"a": "2", "b": "2"})
    assert contents(tmp_path) == {"a": "2", "b": "2"}


def test_an_edited_index_cannot_delete_outside_the_folder(tmp_path):
    write(tmp_path / "out", {"a": "1"})
    (tmp_path / "precious").write_text("mine")
    (tmp_path / "out" / ".lut-hw-files.json").write_text('{"test": ["a", "../precious"]}')
    write(tmp_path / "out", {"a": "2"})
    assert contents(tmp_path) == {"out/a": "2", "precious": "mine"}


def test_a_file_is_replaced_only_if_it_is_marked(tmp_path):
    for text in (f"{MARK} 1", "mine now"):
        with write_file(tmp_path / "page") as scratch:
            scratch.write_text(text)
    with pytest.raises(InputError, match="not lut-hw's"), write_file(tmp_path / "page"):
        pass
    assert contents(tmp_path) == {"page": "mine now"}


def test_a_killed_commands_scratch_folder_is_removed_by_the_next(tmp_path):
    with (
        write_file(tmp_path / "page") as page,
        write_file(tmp_path / "a.i8", is_recording=True) as a,
    ):
        for path, name in ((page, ".lut-hw-killed"), (a, ".lut-hw-recorded")):
            path.write_text(MARK)
            shutil.copytree(path.parent, tmp_path / name)  # the copy is as a kill leaves it
        (tmp_path / ".lut-hw-mine").mkdir()
        write(tmp_path, {"b": "1"})  # which must leave the two folders in use alone
    assert sorted(x.name for x in tmp_path.glob(".*/")) == [".lut-hw-mine", ".lut-hw-recorded"]
    with write_file(tmp_path / "a.i8") as again:
        again.write_text(MARK)
    assert [x.name for x in tmp_path.glob(".*/")] == [".lut-hw-mine"]
