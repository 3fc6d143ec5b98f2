"""Options that several commands share."""

from pathlib import Path

import click

BUG, BAD_INPUT, NO_PLAN, INTERRUPTED = 1, 2, 3, 130
FOLDER = click.Path(file_okay=False, path_type=Path)

case_argument = click.argument("case")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
