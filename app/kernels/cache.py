"""Machine code on disk, in numba's cache folder: one file per kernel, processor and types of arguments."""

import hashlib
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl

from resilopt.kernels.decorator import Kernel
from resilopt.kernels.fingerprint import fingerprint


class CacheFile:
    """It begins with a digest of its sources and its content, so that a stale or a damaged one is never loaded."""

    def __init__(self, kernel: Kernel, argument_types: tuple[Any, ...], processor: Any) -> None:
        function, self._path = kernel.py_func, None
        self._sources = f"{_compiler_version()}{fingerprint(kernel, argument_types)}".encode()
        variant = hashlib.sha256(repr((argument_types, processor, sys.version)).encode()).hexdigest()[:16]
        with suppress(RuntimeError):  # no folder can be written to
            folder = CompileResultCacheImpl(function).locator.get_cache_path()
            self._path = Path(folder, f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{variant}.nbc")

    def load(self) -> Any:
        """None if it must be compiled."""
        with suppress(OSError):
            stored = self._path.read_bytes() if self._path else b""
            if stored[:32] == self._digest(stored[32:]):
                return pickle.loads(stored[32:])
        return None

    def save(self, compiled: Any) -> None:
        """A full disk costs only the next run's time."""
        if self._path:
            content, draft = pickle.dumps(compiled), self._path.with_suffix(f".{uuid4().hex[:8]}")
            with suppress(OSError):
                draft.write_bytes(self._digest(content) + content)
                draft.replace(self._path)
            with suppress(OSError):
                draft.unlink()

    def _digest(self, content: bytes) -> bytes:
        return hashlib.sha256(self._sources + content).digest()


@cache
def _compiler_version() -> str:
    ours = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
    settings = [getattr(numba.config, name) for name in ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE")]
    return repr((ours.hexdigest(), numba.__version__, llvmlite.__version__, np.__version__, settings))
