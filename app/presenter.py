"""What a Result's `save`, `plot` and notebook display call, through the package's entry point."""

from pathlib import Path

from matplotlib.figure import Figure
from pyomo.common.gc_manager import PauseGC

from resilopt.plots.style import house_style
from resilopt.report.folder import REPORT_FILE, result_files, save_output
from resilopt.report.interrupts import deferring_interrupt
from resilopt.report.page import notebook_view, report_page
from resilopt.solvers import Result, UsageError
from resilopt.views.view import view_of

__all__ = ["notebook_view", "plot", "save"]


def save(result: Result, folder: Path) -> Path:
    with deferring_interrupt(), PauseGC():  # on a city, collecting would take a sixth of the time
        files = result_files(result) | {REPORT_FILE: report_page([result]).encode()}
        return save_output(folder, files, result.to_dict())


def plot(result: Result, name: str | None) -> Figure:
    plots = view_of(result).plots
    if name is not None and name not in plots:
        raise UsageError(f"{result.problem} has no plot {name!r}. It has {', '.join(plots)}.")
    if result.objective is None:
        raise UsageError(f"There is no plan to plot: the status is {result.status}.")
    with house_style():
        for candidate in plots if name is None else [name]:
            if figure := plots[candidate].draw(result):
                return figure
    raise UsageError(f"This result has nothing to show for {name!r}. The other plots are {', '.join(plots)}.")
