"""From a problem's entry in the catalog to its class, or to its reading of a case."""

import inspect
from importlib import import_module
from typing import TYPE_CHECKING, Any

from resilopt.models.common.catalog import Entry

if TYPE_CHECKING:
    from resilopt.data.case.case import Case
    from resilopt.data.case.reader import Reader
    from resilopt.models.common.problem import Problem


def problem_class(entry: Entry) -> "type[Problem[Any, Any, Any]]":
    kind: type[Problem[Any, Any, Any]] = getattr(import_module(f"resilopt.models.{entry.package}"), entry.class_name)
    return kind


def read_for(entry: Entry, case: "Case") -> "Reader":
    """Read and check a case as the problem's class would, without loading its model and methods.

    Raises:
        CaseError: A table is missing or has faults.
        UsageError: case.toml has a wrong setting.
    """
    read = import_module(f"resilopt.models.{entry.package}.inputs").read_inputs
    takes = inspect.get_annotations(read)
    settings = takes["settings"].resolve(entry.name, case, {})
    with case.reading() as reader:
        read(reader, settings=settings, **({"case": case} if "case" in takes else {}))
    return reader
