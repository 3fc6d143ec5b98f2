"""A digest of all that goes into a kernel's machine code.

numba's own cache watches only the kernel's file, and so misses a change in a callee, a constant or a named tuple that
another file holds.
"""

import hashlib
import pickle
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from resilopt.kernels.decorator import ByType, Kernel


def fingerprint(kernel: Kernel, argument_types: Any) -> str:
    """Of the kernel, whatever it names, and the fields of the named tuples among these numba types."""
    parts = [*_parts(kernel, set()), *_type_parts(argument_types)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _parts(value: Any, seen: set[int]) -> Iterator[Any]:
    if isinstance(value, ByType):
        for kind, kernel in value.kernels.items():
            yield from (*_parts(kind, seen), *_parts(kernel, seen))
    elif isinstance(function := getattr(value, "py_func", value), FunctionType) and (
        function is not value or function.__module__.startswith("resilopt")
    ):
        yield function.__module__, function.__qualname__
        if id(value) not in seen:
            seen.add(id(value))
            options = getattr(value, "targetoptions", {})
            yield function.__defaults__, {key: _in_order(option) for key, option in options.items()}
            yield from _code_parts(function.__code__, function.__globals__, seen)
            for cell in function.__closure__ or ():
                yield from _parts(cell.cell_contents, seen)
    elif isinstance(value, type) and hasattr(value, "_field_defaults"):
        yield value.__module__, value.__qualname__, value._fields, value._field_defaults  # type: ignore[attr-defined]
    elif isinstance(value, ModuleType):
        yield value.__name__
    else:
        try:
            yield pickle.dumps(value)
        except (AttributeError, TypeError, pickle.PicklingError):  # no constant: an attribute has this name too
            yield type(value).__name__


def _code_parts(code: CodeType, namespace: dict[str, Any], seen: set[int]) -> Iterator[Any]:
    yield code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames
    for constant in code.co_consts:
        yield from _code_parts(constant, namespace, seen) if isinstance(constant, CodeType) else [constant]
    named = [namespace[name] for name in code.co_names if name in namespace]
    ours = [vars(value) for value in named if isinstance(value, ModuleType) and value.__name__.startswith("resilopt")]
    for value in (*named, *(module[name] for module in ours for name in code.co_names if name in module)):
        yield from _parts(value, seen)


def _type_parts(numba_types: Any) -> Iterator[Any]:
    for each in numba_types:
        yield str(each)
        if hasattr(each, "instance_class"):
            yield from _parts(each.instance_class, set())
        yield from _type_parts(getattr(each, "types", ()))


def _in_order(option: Any) -> Any:
    return sorted(option) if isinstance(option, set) else option
