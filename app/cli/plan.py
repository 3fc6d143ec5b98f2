"""resilopt plan CASE --out DIR"""

from contextlib import ExitStack
from pathlib import Path

import click

from resilopt.cli.options import FOLDER, NO_PLAN, case_argument, json_option
from resilopt.cli.problems import given


@click.command("plan")
@case_argument
@click.option("--out", type=FOLDER, required=True, help="Folder for report.html and each stage's tables.")
@click.option("--budget", metavar="NUMBER", help="The most that the retrofits may cost.")
@click.option("--emergency-crews", metavar="N", help="Crews in Stage II.")
@click.option("--recovery-crews", metavar="N", help="Crews in Stage III.")
@click.option("--time-limit", type=click.FloatRange(0, min_open=True), metavar="NUMBER", help="Seconds for all stages.")
@click.option("--seed", metavar="N", help="Seed of every random choice.")
@json_option
def command(case: str, out: Path, time_limit: float | None, as_json: bool, **flags: str | None) -> int:
    """What to retrofit, reopen and rebuild in a road network, and one HTML report.

    It leads with the retrofits that save most money, if the case has trips, hazard events, damage samples and
    replacement costs. Any other setting goes under [investment], [retrofit], [emergency] or [recovery] in case.toml.
    """
    from resilopt.cli.console import say, say_json, say_result, showing_progress
    from resilopt.cli.precompile import precompiling
    from resilopt.data.io.loading import open_case
    from resilopt.report.folder import check_destination
    from resilopt.road_plan import investment_lacks, plan
    from resilopt.solvers import Run

    check_destination(out)
    with ExitStack() as until_saved:
        with showing_progress("plan") as show, precompiling():
            opened, choice = open_case(case), given({"budget": flags["budget"], "seed": flags["seed"]})
            # From here on, one Ctrl-C ends the search, if it still runs, and the plan is shown and saved.
            until_saved.enter_context(Run().catching_interrupts())
            planned = plan(
                opened,
                investment=None if investment_lacks(opened) else choice,
                retrofit=choice,
                emergency=given({"crews": flags["emergency_crews"], "seed": flags["seed"]}),
                recovery=given({"crews": flags["recovery_crews"], "seed": flags["seed"]}),
                time_limit=time_limit,
                on_progress=lambda stage, point: show(point, stage),
            )
        if as_json:
            say_json(planned.to_dict())
        else:
            for result in planned.stages.values():
                say_result(result)
            for note in planned.notes:
                say(f"Note: {note}")
        if lacking := [stage for stage, result in planned.stages.items() if result.objective is None]:
            say(f"There is no plan for {' and '.join(lacking)}, so {out} is left as it was.", err=True)
            return NO_PLAN
        say(f"Report: {planned.save(out)}", err=as_json)
    return 0
