"""The default method: value the states, then search the options."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, product

import numpy as np
import pandas as pd

from resilopt.data.network.arrays import Flags
from resilopt.models.common.method import MethodOutcome
from resilopt.models.relief_network.inputs import MOST_STATES, ReliefInputs
from resilopt.models.relief_network.methods.options import RankedOptions, Value, best_options, local_search
from resilopt.models.relief_network.plan import ReliefPlan, with_states
from resilopt.models.relief_network.states import BridgeStates, Draws
from resilopt.models.relief_network.tree import listed_states
from resilopt.solvers import Run


@dataclass(frozen=True)
class OptionSearchTuning:
    """How the search shares out its time, and when it gives up a proof."""

    share_for_states: float = 0.9  # of the time, for the tree
    share_for_search: float = 0.6  # of the time, for the search on draws; the rest scores its option on fresh ones
    rounds: int = 3  # of searching on the networks known, and then solving the option found
    moment: float = 0.4  # seconds for a step without which there is no plan, even when the time is up
    most_nodes: int = 4 * MOST_STATES  # of the branch and bound over options, unless time_limit is given
    most_options_spanned: int = 2**12  # for Eq. 16's index, where every option has to be valued


_TUNING = OptionSearchTuning()


def solve(inputs: ReliefInputs, run: Run) -> MethodOutcome[ReliefPlan]:
    if refusal := hopeless(inputs, run):
        return refusal
    states = listed_states(inputs, run.share(_TUNING.share_for_states))
    return _over_draws(inputs, run) if states is None else _over_listed_states(inputs, states, run)


def hopeless(inputs: ReliefInputs, run: Run) -> MethodOutcome[ReliefPlan] | None:
    """The outcome where even the intact network cannot meet the needs. Also asks for the budget before any work."""
    inputs.affordable(inputs.nothing)
    intact = inputs.designs.of([0], _at_least_a_moment(run))[0] if inputs.needs else None
    if intact is None or np.isfinite(intact.length):
        return None
    note = "Even the intact network cannot carry the pairs' demand within its capacity and travel_time_limit."
    return MethodOutcome(
        None, infeasible=True, notes=[f"{note} Raise the limit, lower the demand, or set service = partial."]
    )


def first_plan(inputs: ReliefInputs, states: BridgeStates, run: Run) -> ReliefPlan:
    """By local search. The same on every rank."""
    option = run.world.broadcast(local_search(inputs, lambda each: states.expected(inputs.survival(each)), run))
    return with_states(inputs, option, states, run)


def _at_least_a_moment(run: Run) -> Run:
    return run if run.remaining > _TUNING.moment else run.unhurried().within(_TUNING.moment)


def _over_listed_states(inputs: ReliefInputs, states: BridgeStates, run: Run) -> MethodOutcome[ReliefPlan]:
    complete = states.kind == "all" and not states.unsolved.any()
    monotone = complete and inputs.designs.monotone

    def value(option: Flags) -> float:
        return states.expected(inputs.survival(option))

    search_run, notes = _at_least_a_moment(run), []
    start = local_search(inputs, value, search_run)
    run.record(value(start) if inputs.safe(start) else None)
    search = RankedOptions([], 0.0)
    if monotone or 2 ** len(inputs.cost) <= MOST_STATES:
        most_nodes = math.inf if inputs.settings.time_limit else _TUNING.most_nodes
        search = best_options(inputs, value, most_nodes, search_run, monotone=monotone)
    if not search.options and search.bound < np.inf:
        notes = ["The options were too many to rank, so this one comes from a local search."]
    options, proven = run.world.broadcast((search.options or [start] * inputs.safe(start), search.bound))
    if not options:
        return _no_option(proven=proven == np.inf)
    bound = proven if complete else _bound_from_unfinished(inputs, states)
    table = _ranking(inputs, options, value, _range_of(inputs, value, monotone))
    return MethodOutcome(with_states(inputs, options[0], states, run), bound, tables={"ranking": table}, notes=notes)


def _bound_from_unfinished(inputs: ReliefInputs, states: BridgeStates) -> float | None:
    """Retrofit everything, and give each unsolved leaf the least length that it could have."""
    if states.kind != "all" or not inputs.designs.monotone:
        return None
    return float(states.probabilities(inputs.high) @ states.least_lengths)


def _over_draws(inputs: ReliefInputs, run: Run) -> MethodOutcome[ReliefPlan]:
    """All options meet the same draws. Networks already solved guide the search; each proposal is then solved."""
    draws, search_run, monotone = Draws(inputs, 0), run.share(_TUNING.share_for_search), inputs.designs.monotone
    tried: dict[bytes, float] = {}

    def solved_value(option: Flags) -> float:
        return min(draws.solved_value(option, search_run), inputs.no_network_length)

    extremes = None
    if monotone:
        extremes = draws.solved_value(~inputs.nothing, search_run), draws.solved_value(inputs.nothing, search_run)
    # Ranks that solve must take the same steps, so there the clock stops the solves and not the search.
    guess = draws.guessed_value if monotone else solved_value
    alone, option = monotone or run.world.size == 1, None
    for _ in range(_TUNING.rounds):
        pace = _at_least_a_moment(search_run) if option is None else search_run
        option = run.world.broadcast(local_search(inputs, guess, pace if alone else run.unhurried(), option))
        if option.tobytes() in tried or not inputs.safe(option):
            break
        tried[option.tobytes()] = draws.solved_value(option, search_run)
        run.record(min(tried.values()))
        if run.world.any(search_run.stopped):
            break
    if not tried:
        return _no_option(proven=False)
    options = [np.frombuffer(key, dtype=bool) for key in sorted(tried, key=tried.__getitem__)][: inputs.settings.ranked]
    table = _ranking(inputs, options, lambda each: tried[each.tobytes()], extremes)
    note = "The ranking lists the options that the search tried, on the draws that it used. It proves none the best."
    # The case's own samples are the whole distribution, so there retrofitting everything gives a bound.
    bound = extremes[0] if inputs.failures and extremes else None
    plan = with_states(inputs, options[0], None, _at_least_a_moment(run))
    return MethodOutcome(plan, bound, tables={"ranking": table}, notes=[note])


def _no_option(*, proven: bool) -> MethodOutcome[ReliefPlan]:
    note = "No option within the budget was found to keep failure_limit. Raise one of the two."
    return MethodOutcome(None, infeasible=proven, notes=[note])


def _range_of(inputs: ReliefInputs, value: Value, monotone: bool) -> tuple[float, float] | None:
    """The least and the most expected length over all options, whatever they cost."""
    count = len(inputs.cost)
    if monotone:
        return value(np.ones(count, dtype=bool)), value(np.zeros(count, dtype=bool))
    if 2**count > _TUNING.most_options_spanned:
        return None
    values = [value(np.array(option, dtype=bool)) for option in product([False, True], repeat=count)]
    return min(values), max(values)


def _ranking(
    inputs: ReliefInputs, options: Sequence[Flags], value: Value, span: tuple[float, float] | None
) -> pd.DataFrame:
    """`index` is Eq. 16: 0 for the best of all options, 1 for the worst."""
    expected = np.array([value(option) for option in options])
    expected[np.isinf(expected)] = np.nan
    least, most = span if span and np.isfinite(span).all() else (np.nan, np.nan)
    return pd.DataFrame(
        {
            "rank": range(1, len(options) + 1),
            "bridges": [", ".join(compress(inputs.bridge_ids, option)) for option in options],
            "cost": [inputs.cost @ option for option in options],
            "expected_length": expected,
            "index": (expected - least) / ((most - least) or 1.0),
            "total_failure": [inputs.total_failure(option) for option in options],
        }
    )
