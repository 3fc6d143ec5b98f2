from pathlib import Path

import pytest

from resilopt.solvers import UsageError
from resilopt.solvers.files import write_folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_earlier_output_is_replaced_and_other_files_stay(tmp_path):
    write_folder(tmp_path, {"a": b"1", "b": b"1", "mine": b"mine"})
    write_folder(tmp_path, {"a": b"2", "c": b"2"}, replaces=["a", "b"])
    assert contents(tmp_path) == {"a": b"2", "c": b"2", "mine": b"mine"}


def test_foreign_file_is_never_overwritten(tmp_path):
    (tmp_path / "bridges.csv").write_bytes(b"mine")
    with pytest.raises(UsageError, match=r"bridges\.csv"):
        write_folder(tmp_path, {"bridges.csv": b"theirs"})
    assert contents(tmp_path) == {"bridges.csv": b"mine"}


def test_interruption_restores_the_earlier_output(tmp_path, monkeypatch):
    write_folder(tmp_path, {"a": b"1", "b": b"1"})
    replace = Path.replace

    def interrupted(source, target):
        if source.parts[-2:] == ("new", "b"):
            raise KeyboardInterrupt
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_folder(tmp_path, {"a": b"2", "c": b"2", "b": b"2"}, replaces=["a", "b"])
    assert contents(tmp_path) == {"a": b"1", "b": b"1"}
