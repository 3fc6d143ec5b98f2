"""resilopt assign CASE"""

from pathlib import Path
from typing import Any, get_args

import click

from resilopt.assignment import Assignment, assign
from resilopt.cli.console import say, say_json
from resilopt.cli.options import FOLDER, case_argument, json_option
from resilopt.data.assignment.equilibrium import DEFAULT_GAP
from resilopt.data.assignment.traffic import Behaviour
from resilopt.data.case.storing.delimited import csv_bytes
from resilopt.data.io.loading import open_case
from resilopt.views.words import counted

_TITLES = {"ue": "User equilibrium", "pue": "Partial user equilibrium", "so": "System optimum"}


@click.command("assign")
@case_argument
@click.option(
    "--behaviour",
    type=click.Choice(get_args(Behaviour)),
    default="ue",
    show_default=True,
    help="User equilibrium; partial, in which only those hit by the scenario choose again; or system optimum.",
)
@click.option("--scenario", help="Apply this scenario's damage.")
@click.option("--gap", default=DEFAULT_GAP, show_default=True, help="Relative gap at which to stop.")
@click.option("--length-weight", default=0.0, help="Time that a unit of length counts for.")
@click.option("--toll-weight", default=0.0, help="Time that a unit of toll counts for.")
@click.option("--penalty", type=float, help="Time charged per trip cut off. [default: 10 times the longest trip]")
@click.option("--out", type=FOLDER, help="Folder for result.json, links.csv and pairs.csv.")
@json_option
def command(case: str, out: Path | None, as_json: bool, **settings: Any) -> None:
    """Assign traffic to routes."""
    if out:
        from resilopt.report.folder import check_destination, save_output  # slow to load

        check_destination(out)
    assignment = assign(open_case(case), **settings)
    if as_json:
        say_json(assignment.to_dict())
    else:
        _describe(assignment)
    if out:
        files = {f"{name}.csv": csv_bytes(table) for name, table in assignment.tables.items()}
        save_output(out, files, assignment.to_dict())
        say(f"Flows: {out / 'links.csv'}", err=as_json)


def _describe(assignment: Assignment) -> None:
    under = "" if assignment.scenario is None else f" in scenario {assignment.scenario}"
    say(click.style(f"{_TITLES[assignment.behaviour]}{under}", bold=True))
    say(f"  Total travel time: {assignment.total_travel_time:,.10g}")
    if assignment.total_cost != assignment.total_travel_time:
        say(f"  Total cost, with length and tolls: {assignment.total_cost:,.10g}")
    say(f"  Beckmann objective: {assignment.beckmann:,.10g}")
    effort = f"{counted(assignment.iterations, 'iteration')}, {assignment.seconds:.1f} s"
    say(f"  Relative gap: {assignment.relative_gap:.2g} ({effort})")
    for note in assignment.notes:
        say(f"  Note: {note}")
