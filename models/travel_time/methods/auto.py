"""The default method: a bound and a first plan from the convex relaxation, then descent on true assignments."""

from contextlib import suppress

import numpy as np

from resilopt.models.common.method import MethodOutcome
from resilopt.models.common.status import STOPPED_NOTE
from resilopt.models.travel_time.inputs import TravelTimeInputs
from resilopt.models.travel_time.methods.evaluator import leaving_time_to_score
from resilopt.models.travel_time.methods.lower_bound import SystemOptimumBound
from resilopt.models.travel_time.methods.search import TravelTimeSearch
from resilopt.models.travel_time.methods.trust_region import descend, drop_useless, random_plan
from resilopt.models.travel_time.methods.tuning import DESCENT
from resilopt.models.travel_time.plan import TravelTimePlan, even_repairs, no_action
from resilopt.models.travel_time.settings import TravelTimeSettings
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped


def solve(inputs: TravelTimeInputs, settings: TravelTimeSettings, run: Run) -> MethodOutcome[TravelTimePlan]:
    whole, run = run, leaving_time_to_score(inputs, run)
    search = TravelTimeSearch(inputs, run)
    with suppress(Stopped):
        search.offer(search.plan)
        bounding = SystemOptimumBound(search, until=run.elapsed + run.remaining / 2)
        descend(search, search.plan)
        polished = search.plan
        (SystemOptimumBound(search) if bounding.hurried else bounding).branch()
        if search.plan is not polished:
            descend(search, search.plan)
        _restart(search)
        drop_useless(search)
    notes = []
    if not search.closed and not run.stopped:
        notes.append(
            "The bound is the system optimum: every driver routed for the least total. Drivers who choose their own "
            "routes take longer, so more time would hardly narrow the gap."
        )
    if run.stopped and not search.closed and not run.interrupted and not whole.stopped:
        notes.append(STOPPED_NOTE)
    return MethodOutcome(search.plan, search.bound, notes=notes)


def _restart(search: TravelTimeSearch) -> None:
    """Where the bound leaves room, look for other local optima, such as Braess's paradox makes."""
    inputs, run, random = search.inputs, search.run, np.random.default_rng(search.run.seed)
    until = run.elapsed + min(max(run.elapsed, DESCENT.restart_seconds), run.remaining / 2)
    starts = [
        no_action(inputs),
        even_repairs(inputs),
        *(random_plan(inputs, random) for _ in range(DESCENT.random_starts)),
    ]
    for start in starts:
        if search.closed or run.elapsed > until:
            return
        descend(search, start)
