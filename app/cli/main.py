"""The entry point: finds the sub-command, and turns errors into messages and exit statuses."""

import sys
import traceback
from importlib import import_module

import click

from resilopt.cli import start
from resilopt.cli.lazy_group import LazyGroup
from resilopt.cli.options import BAD_INPUT, BUG, INTERRUPTED

_COMMANDS = {
    "plan": ("plan", "Retrofits, reopening and repairs for a road network, in one HTML report."),
    "solve": ("solve", "Solve one problem."),
    "export": ("export", "Write a problem's model as an LP or MPS file."),
    "study": ("study", "Solve over a grid of settings, also under mpiexec."),
    "smps": ("smps", "Solve a stochastic program given as SMPS files, also under mpiexec."),
    "metrics": ("metrics", "Measure a road network, as damaged and intact."),
    "assign": ("assign", "Assign traffic to routes."),
    "check": ("check", "List a case's faults, and the problems that it is ready for."),
    "import": ("import_", "Turn GIS layers, OpenStreetMap, TNTP or GMNS into a case."),
    "hazard": ("hazard", "Turn hazard maps and fragility curves into events and damage samples."),
    "examples": ("examples", "List the bundled cases, or copy one to edit."),
}
_USING_PYOMO = ("plan", "solve", "export", "study", "smps")


@click.group(
    cls=LazyGroup,
    summaries={name: summary for name, (_, summary) in _COMMANDS.items()},
    load=lambda name: import_module(f"resilopt.cli.{_COMMANDS[name][0]}").command,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="CASE is a folder, an .xlsx workbook, a *_net.tntp file or example:NAME. "
    "Exit status: 0 with a plan, 2 for bad input or usage, 3 with no plan, 1 for a bug.",
)
@click.version_option(package_name="resilopt")
def cli() -> None:
    """What to protect before a disaster, and what to repair first after it.

    Try: resilopt plan example:river-city --out out
    """


def run(arguments: list[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    try:
        return int(cli.main(arguments, prog_name="resilopt", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        click.echo("Interrupted; nothing was written.", err=True)
        return INTERRUPTED
    except Exception as error:
        return _explain(error)


def main() -> None:
    start.collect_garbage_seldom()
    if len(sys.argv) > 2 and sys.argv[1] in _USING_PYOMO and not {"-h", "--help"} & set(sys.argv):
        start.load_pyomo_without_scipy_stats()
    status = run()
    if status in (BAD_INPUT, BUG, INTERRUPTED) and "mpi4py.MPI" in sys.modules:
        from resilopt.solvers.mpi import abort_all_ranks

        abort_all_ranks(status)
    start.skip_last_collection()
    sys.exit(status)


def _explain(error: Exception) -> int:
    from resilopt.data.case.faults import CaseError
    from resilopt.solvers import UsageError

    if isinstance(error, CaseError | UsageError):
        click.echo(f"Error: {error}", err=True)
    elif isinstance(error, OSError):
        click.echo(f"Error: {error}. Check the path, its permissions and the free space.", err=True)
    else:
        traceback.print_exception(error)
        click.echo("This is a bug in resilopt. Please report it, with the lines above.", err=True)
        return BUG
    return BAD_INPUT
