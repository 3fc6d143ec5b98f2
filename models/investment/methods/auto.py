"""The default method: local search for plans, and the integer L-shaped method for the bound.

Both run first at fixed link prices, which is exact under `shortest` and otherwise a quick relaxation. Where there is
time for some exact evaluations, they then run again on the exact loss.
"""

import numpy as np

from resilopt.models.common.method import MethodOutcome
from resilopt.models.investment.appraisal import Appraiser
from resilopt.models.investment.inputs import InvestmentInputs
from resilopt.models.investment.methods.incumbent import InvestmentSearch
from resilopt.models.investment.methods.tuning import TUNING
from resilopt.models.investment.plan import InvestmentPlan, unaffordable
from resilopt.models.investment.settings import InvestmentSettings
from resilopt.solvers import Run, UsageError


def solve(inputs: InvestmentInputs, settings: InvestmentSettings, run: Run) -> MethodOutcome[InvestmentPlan]:
    """The plan is always scored exactly, even if that alone takes longer than the time limit."""
    if refusal := unaffordable(inputs):
        return refusal
    nothing, limited = np.zeros_like(inputs.included), settings.time_limit is not None
    seconds = inputs.exact.seconds_for(nothing, run)
    remaining, reserve = min(run.world.allgather(run.remaining)), TUNING.scoring_reserve * seconds
    if seconds > max(remaining, TUNING.longest_scoring):
        raise UsageError(f"{_scoring_takes(seconds)} Or allow that much with time_limit.")
    least = remaining * (TUNING.least_search if limited else 1 - TUNING.appraisal_share)
    work = run.within(max((remaining - reserve) * (1 - TUNING.appraisal_share), least))
    search, appraiser = InvestmentSearch(inputs, run), Appraiser(inputs)
    if settings.compare or settings.front_points or settings.folds:
        search.improve(work.share(TUNING.search_share), seconds)
    else:
        search.improve(run.within(max(remaining - reserve, least)), seconds)
    search.look_around(appraiser, work)
    for plan in (search.chosen, nothing):
        inputs.exact.losses(plan, run.unhurried())
    notes = [f"The time limit was passed. {_scoring_takes(seconds)}"] if reserve > remaining + 1 and run.stopped else []
    if not (limited or run.interrupted):  # the default limit leaves no part of the result out for the scoring's sake
        allowed = max(run.remaining, TUNING.appraisal_share * remaining, TUNING.appraisal_scorings * seconds)
        run = Run(time_limit=allowed, seed=run.seed, world=run.world)
    with run.catching_interrupts():
        appraisal = search.appraise(appraiser, run)
    return MethodOutcome(InvestmentPlan(search.chosen, appraisal), search.bound, notes=notes)


def _scoring_takes(seconds: float) -> str:
    return (
        f"Working out one plan's loss takes about {seconds:,.0f} s, and the result needs it with and without the plan. "
        "To shorten that, use more ranks, fewer samples, no crews, a wider assignment_gap, or routing = shortest."
    )
