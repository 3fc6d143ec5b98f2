"""Ctrl-C and kills while saving, and running where nothing can be written."""

import io
import os
import shutil
import signal
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

import resilopt as ro
from resilopt import presenter
from resilopt.cli.main import run
from resilopt.data.case.storing.workbook import workbook_bytes
from resilopt.solvers.files import INCOMPLETE, write_folder
from tests.support import CASES, ROOT

KILLED_AT_A_MOVE = """
import os, sys
from pathlib import Path
from resilopt.solvers.files import write_folder

replace = Path.replace
for step in range(8):
    folder = Path(sys.argv[1], str(step))
    write_folder(folder, dict.fromkeys(("a.csv", "gone.csv", "report.html"), b"old"))
    if os.fork() == 0:
        moves = iter(range(99))
        Path.replace = lambda *paths: os._exit(9) if next(moves) == step else replace(*paths)
        new = dict.fromkeys(("a.csv", "b.csv", "report.html"), b"new")
        write_folder(folder, new, replaces=("a.csv", "gone.csv", "report.html"))
        os._exit(0)
    os.wait()
"""


@pytest.fixture
def ctrl_c_while_drawing(monkeypatch):
    def interrupted(results):
        signal.raise_signal(signal.SIGINT)
        return "page"

    monkeypatch.setattr(presenter, "report_page", interrupted)


def test_one_ctrl_c_after_the_plan_still_saves_it(tmp_path, ctrl_c_while_drawing):
    assert run(["solve", "emergency", str(CASES / "cut-off-road"), "--crews", "1", "--out", str(tmp_path / "a")]) == 0
    result = ro.load_result(tmp_path / "a")
    with pytest.raises(KeyboardInterrupt):
        result.save(tmp_path / "b")
    assert ro.load_result(tmp_path / "b").objective == result.objective


def test_a_kill_never_mixes_two_saves_and_the_next_clears_up(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED_AT_A_MOVE, tmp_path], check=True, timeout=120)
    marked = 0
    for folder in tmp_path.iterdir():
        left = {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
        marked += (was_marked := left.pop(INCOMPLETE, None) is not None)
        assert len(set(left.values())) <= 1
        assert was_marked or len(left) == 3
        write_folder(folder, {"a.csv": b"next"}, replaces=() if was_marked else list(left))
        assert [path.name for path in folder.iterdir()] == ["a.csv"]
    assert marked == 6


def test_a_draft_left_in_an_empty_folder_does_not_block_a_case(tmp_path):
    (tmp_path / ".resilopt-draft-x" / "case").mkdir(parents=True)
    ro.load_case(CASES / "cut-off-road").save(tmp_path)
    assert not list(tmp_path.glob(".*"))


def test_runs_where_neither_the_install_nor_home_takes_a_cache(tmp_path):
    """Files stand where the caches would go, since permissions do not stop root."""
    package, skipped = tmp_path / "resilopt", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "app", package, ignore=skipped)
    for layer in ("data", "solvers", "decomposition", "models"):
        shutil.copytree(ROOT / layer, package / layer, ignore=skipped)
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    script = "import resilopt.plots.style, resilopt.data.network.disjoint_paths as kernels; print(kernels.__file__)"
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(str(package))


def test_a_workbook_keeps_text_that_looks_like_markup():
    texts = ["<r><t>a</t></r>", "<r>&</r>", "=1+1", "{=1}", "#N/A", "https://example.org", "two\nlines"]
    sheets = {"ids": pd.DataFrame({"id": texts}), "IDS": pd.DataFrame({"id": ["a\r\nb"]})}
    first, second = openpyxl.load_workbook(io.BytesIO(workbook_bytes(sheets)))
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in first["A"][1:]] == [(t, "s", None) for t in texts]
    assert second["A2"].value == "a\nb"
