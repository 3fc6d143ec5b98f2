"""Kernels give numba's answers, free what they allocate, and never come stale or damaged from the cache."""

import importlib
import pickle
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from numba import njit
from numba.core import event

from resilopt.data.network.gomory_hu import min_cut
from resilopt.kernels import by_type, decorator, kernel, uncompiled

CALLEE = """
from typing import NamedTuple
from resilopt.kernels import kernel

FACTOR = {factor}

class Pair(NamedTuple):
    {fields[0]}: float
    {fields[1]}: float

@kernel
def shifted(x):
    return x + {shift}
"""
CALLER = """
from resilopt.kernels import kernel
from kernel_callee import FACTOR, shifted

@kernel
def value(pair):
    return FACTOR * shifted(pair.first)
"""


@pytest.fixture
def value_of(tmp_path, monkeypatch):
    """Writes two modules, imports them afresh, and returns the caller's value and whether it was compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernel_caller.py").write_text(CALLER)

    def value(factor=2, shift=1, fields=("first", "second")):
        (tmp_path / "kernel_callee.py").write_text(CALLEE.format(factor=factor, shift=shift, fields=fields))
        importlib.invalidate_caches()
        callee, caller = map(importlib.import_module, ("kernel_callee", "kernel_caller"))
        try:
            with event.install_recorder("numba:compile") as compiled:
                return caller.value(callee.Pair(10.0, 20.0)), bool(compiled.buffer)
        finally:
            del sys.modules["kernel_callee"], sys.modules["kernel_caller"]

    return value


@pytest.mark.parametrize("tested", [decorator.TESTED_NUMBA, "none"])
def test_a_change_in_another_file_compiles_again(value_of, tested, monkeypatch):
    monkeypatch.setattr(decorator, "TESTED_NUMBA", tested)
    assert value_of() == (22, True)
    assert value_of() == (22, False)
    assert value_of(shift=2) == (24, True)
    assert value_of(shift=2, factor=3) == (36, True)
    assert value_of(shift=2, factor=3, fields=("second", "first")) == (66, True)


def test_a_damaged_cache_compiles_again(value_of, tmp_path):
    if decorator._compiler().__name__.endswith("plain"):
        pytest.skip("this version of numba keeps its own cache")
    value_of()
    (file,) = (tmp_path / "cache").rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:-20])
    assert value_of() == (22, True)
    assert value_of() == (22, False)


class Two(NamedTuple):
    short: np.ndarray
    long: np.ndarray


class One(NamedTuple):
    only: np.ndarray


@kernel
def _longer(two):
    short, long = two
    return short if len(short) > len(long) else two.long


@kernel
def _doubled(one):
    values = one.only
    for _ in range(3):
        values = Two(values[:1], values.copy())[1]
    return 2 * values


_values = by_type({Two: _longer, One: _doubled})


@kernel
def _both(arrays, size):
    if size < 0:
        raise ValueError("size", size)
    return _values(arrays), _values(One(np.ones(size)))


def test_arguments_are_neither_freed_nor_kept_and_new_arrays_are_freed():
    two = Two(np.arange(2.0), np.arange(5.0))
    before = sys.getrefcount(two.long)
    long, twos = _both(two, 3)
    assert (long.tolist(), twos.tolist()) == ([0, 1, 2, 3, 4], [2, 2, 2])
    assert twos.base.refcount == 1
    del long
    after = sys.getrefcount(two.long)
    assert after == before
    with pytest.raises(ValueError, match=r"size.*-4"):
        _both(two, -4)


@kernel
def _stirred(cube, line, flags, places):
    for place in places:
        cube[place, -1, np.uint8(1)] += cube[0, place, -2] + line[place] + line[-1]
        line[place] = cube[1, 0, 2] > 7 + flags[place]
        flags[place] = not flags[-2]
        cube[place, 0][place] = line[np.uint64(2)]


@pytest.mark.parametrize(
    ("order", "index", "number"), [("C", np.int64, float), ("C", np.uint8, np.int32), ("F", int, float)]
)
def test_indexing_agrees_with_numpy(order, index, number):
    places = np.array([2, 0, 1] if index is np.uint8 else [2, -3, 1, -1], index)
    given = np.arange(60, dtype=number).reshape(3, 4, 5), np.arange(4, dtype=number), np.arange(5) % 2 == 0
    compiled, plain = ([np.array(each, order=order) for each in given] for _ in range(2))
    _stirred(*compiled, places)
    uncompiled(_stirred)(*plain, places)
    assert all(map(np.array_equal, compiled, plain))
    assert not any(map(np.array_equal, compiled, given))


def test_kernels_serve_python_and_plain_njit():
    two = Two(np.arange(2.0), np.arange(5.0))
    assert _values(two) is uncompiled(_longer)(two) is two.long
    assert njit(lambda two: _both(two, 1)[0][-1] + np.ones(1)[0])(two) == 5
    assert pickle.loads(pickle.dumps(min_cut)) is min_cut


def test_a_callee_that_python_calls_later_loads_from_the_cache(tmp_path):
    (tmp_path / "nested.py").write_text(
        "import numpy as np\n"
        "from resilopt.kernels import kernel\n"
        "@kernel\n"
        "def inner(values):\n"
        "    return values[1:]\n"
        "@kernel\n"
        "def outer(values):\n"
        "    return inner(values)[0]\n"
        "print(outer(np.arange(3)), inner(np.arange(3)))\n"
    )
    for _ in range(2):
        ran = subprocess.run([sys.executable, tmp_path / "nested.py"], capture_output=True, text=True, check=True)
        assert ran.stdout == "1 [1 2]\n"


def test_numba_loads_at_the_first_call_and_compiling_is_off_the_clock(tmp_path):
    (tmp_path / "late.py").write_text(
        "import sys\n"
        "from resilopt.kernels import kernel\n"
        "from resilopt.solvers import clock\n"
        "@kernel\n"
        "def one():\n"
        "    return 1\n"
        "print('numba' in sys.modules, one(), clock._stopwatch.reading[0] > 0)\n"
    )
    ran = subprocess.run([sys.executable, tmp_path / "late.py"], capture_output=True, text=True, check=True)
    assert ran.stdout.split() == ["False", "1", "True"]
