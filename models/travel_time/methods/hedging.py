"""Progressive hedging, on true assignments or on the paper's piecewise model. Candidates are scored by assignment."""

from contextlib import suppress
from functools import cache

import numpy as np

from resilopt.decomposition import HedgingAnswer, HedgingStep, progressive_hedging
from resilopt.decomposition.hedging.scenario_solver import ScenarioSolver
from resilopt.decomposition.program import ROOT, Decisions, TreeNode
from resilopt.models.common.method import MethodOutcome
from resilopt.models.travel_time import actions, model
from resilopt.models.travel_time.inputs import TravelTimeInputs
from resilopt.models.travel_time.methods.evaluator import AssignmentEvaluator, leaving_time_to_score
from resilopt.models.travel_time.methods.lower_bound import SystemOptimumBound, relaxed_outcome
from resilopt.models.travel_time.methods.scenario_solver import ScenarioProblem
from resilopt.models.travel_time.methods.search import TravelTimeSearch
from resilopt.models.travel_time.methods.trust_region import descend
from resilopt.models.travel_time.plan import TravelTimePlan, no_action, plan_of_work, scaled_to_limits, work_of
from resilopt.models.travel_time.settings import TravelTimeSettings
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped

# For each shared decision, its action and its place in that action's array.
_Places = dict[tuple[TreeNode, str], tuple[str, tuple[int, ...]]]


def solve(inputs: TravelTimeInputs, settings: TravelTimeSettings, run: Run) -> MethodOutcome[TravelTimePlan]:
    """Ranks share the scenarios. The root alone scores candidates, and its outcome is the one that counts."""
    run, places, piecewise = leaving_time_to_score(inputs, run), _places(inputs), settings.subproblems == "piecewise"
    program = model.program(inputs) if piecewise else model.shared_program(inputs)
    relaxed = relaxed_outcome(inputs, run)
    tried: list[tuple[float, TravelTimePlan]] = []

    def score(decisions: Decisions) -> tuple[float, Decisions] | None:
        if not run.world.is_root:
            return None
        search = _with_best_repairs(inputs, _plan_in(inputs, places, decisions), run.within(silent=True))
        if np.isfinite(search.value):
            tried.append((search.value, search.plan))
        return search.value, decisions

    hedging = run.until(lambda: bool(tried) and run.closed(tried[-1][0], relaxed.bound))
    own_solver = None if piecewise else _on_assignments(inputs, places, run)
    result = progressive_hedging(
        program, iterations=settings.iterations, score=score, scenario_solver=own_solver, run=hedging
    )
    if not tried:
        return relaxed
    _, best = min(tried, key=lambda candidate: candidate[0])
    return MethodOutcome(best, relaxed.bound, summary={"fallback": False, "iterations": result.counts["iterations"]})


def _places(inputs: TravelTimeInputs) -> _Places:
    names, links, places = actions.shared_model(inputs), inputs.link_ids, _Places()
    for a, link in enumerate(links):
        places[ROOT, names.expand[link].name] = "expand", (a,)
    for h, a in np.argwhere(inputs.offered.retrofit):
        places[ROOT, names.retrofit[links[a], inputs.hazards[h]].name] = "retrofit", (h, a)
    for h, a in np.argwhere(inputs.offered.prepare):
        node = names.node[inputs.hazards[h]]
        name = node.prepare[links[a]].getname(fully_qualified=True, relative_to=node)
        places[(inputs.hazards[h],), name] = "prepare", (h, a)
    return places


def _on_assignments(inputs: TravelTimeInputs, places: _Places, run: Run) -> ScenarioSolver:
    evaluator = AssignmentEvaluator(inputs, run.unhurried())  # a step ends between two assignments

    def position(action: str, place: tuple[int, ...]) -> int:
        row = {"expand": 0, "retrofit": 1 + place[0], "prepare": 1 + len(inputs.hazards)}[action]
        return row * len(inputs.link_ids) + place[-1]

    @cache
    def problem(scenario: str, names: tuple[tuple[TreeNode, str], ...]) -> ScenarioProblem:
        shared = np.array([position(*places[name]) for name in names], dtype=np.int64)
        return ScenarioProblem(inputs, evaluator, inputs.scenarios.ids.index(scenario), shared)

    def solve_step(step: HedgingStep) -> HedgingAnswer | None:
        return problem(step.scenario, tuple(step.names)).solve(step)

    return solve_step


def _plan_in(inputs: TravelTimeInputs, places: _Places, decisions: Decisions) -> TravelTimePlan:
    """The first two stages. A mean of the scenarios' plans may overrun the budget, so it is scaled down."""
    work = no_action(inputs)
    for (node, name), (action, place) in places.items():
        getattr(work, action)[place] = decisions[node][name]
    return scaled_to_limits(inputs, plan_of_work(work))


def _with_best_repairs(inputs: TravelTimeInputs, plan: TravelTimePlan, run: Run) -> TravelTimeSearch:
    work = work_of(plan)
    search = TravelTimeSearch(inputs, run, (work, work._replace(repair=inputs.most.repair)))
    with suppress(Stopped):
        search.offer(search.plan)
        SystemOptimumBound(search)
        descend(search, search.plan)
    return search
