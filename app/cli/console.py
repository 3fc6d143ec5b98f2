"""What the commands print: answers on standard output, progress on standard error, from one rank only."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

import click

from resilopt.solvers import Result
from resilopt.solvers.mpi import current_world
from resilopt.solvers.result import plain
from resilopt.solvers.run import Progress
from resilopt.solvers.solution import relative_gap
from resilopt.views import words

_SECONDS_BETWEEN_LINES = 2.0


def say(text: str = "", *, err: bool = False) -> None:
    if current_world().is_root:
        click.echo(text, err=err)


def say_json(record: Mapping[str, Any]) -> None:
    say(json.dumps(plain(record), allow_nan=False))


def say_result(result: Result) -> None:
    from resilopt.views.view import view_of  # loads matplotlib, which --json does without

    view = view_of(result)
    say(click.style(view.title, bold=True))
    figures = f"{view.objective_label(result)}: {words.cell(result.objective)}, bound {words.cell(result.bound)}"
    status = f"{figures}, status {result.status} ({result.method}, {result.seconds:.1f} s). {words.assurance(result)}"
    for line in (*view.sentences(result), status, *(f"Note: {note}" for note in result.notes)):
        say(f"  {line}")


@contextmanager
def showing_progress(title: str) -> Iterator[Callable[..., None]]:
    """A live line on a terminal; in a log, a line now and then. Whatever libraries print goes there too."""
    from rich.console import Console  # slow to load, and most commands show no progress
    from rich.progress import Progress as Bar
    from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    live = console.is_terminal and current_world().is_root
    columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn())
    bar = Bar(*columns, console=console, transient=True, redirect_stdout=False)
    task, last_line = bar.add_task(title, total=None), time.monotonic()

    def show(point: Progress, title: str = title) -> None:
        nonlocal last_line
        gap = relative_gap(point.objective, point.bound)
        figures = f"best {point.objective:.7g}" if point.objective is not None else "no plan yet"
        if point.bound is not None:
            figures += f", bound {point.bound:.7g}" + ("" if gap is None else f", gap {words.percent(gap)}")
        if live:
            bar.update(task, description=f"{title}: {figures}")
        elif time.monotonic() >= last_line + _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            say(f"{title}, {point.seconds:.0f} s: {figures}", err=True)

    with redirect_stdout(sys.stderr), bar if live else nullcontext():
        yield show
