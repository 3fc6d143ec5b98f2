"""Local search and enumeration with cuts, on losses whose optimum is known."""

from itertools import product

import numpy as np
import pytest

from resilopt.decomposition.enumeration import affordable_plans, enumerate_with_cuts
from resilopt.decomposition.local_search import KnapsackSearch
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped


def search_for(loss, cost):
    def timed(plan, run):
        run.check()
        return loss(plan)

    def gains(plan, run):
        return np.array([timed(plan, run) - loss(more) for more in plan | np.eye(len(plan), dtype=bool)])

    return KnapsackSearch(timed, gains, np.array(cost), np.zeros(len(cost), dtype=bool), np.ones(len(cost), dtype=bool))


def test_local_search_finds_items_that_help_only_together():
    search = search_for(lambda plan: 20.0 - 10 * (plan[0] and plan[1]) - 3 * plan[2] - 2 * plan[3], [1.0, 1, 1, 1, 0])
    nothing = np.zeros(5, dtype=bool)
    assert np.flatnonzero(search.greedy(nothing, 2, Run())).tolist() == [2, 3]
    assert np.flatnonzero(search.pruned(search.improved(nothing, 2, Run()), Run())).tolist() == [0, 1]


def test_out_of_time_the_plan_still_fits():
    search = search_for(lambda plan: -float(plan @ [3, 2, 1]), [2.0, 2, 2])
    assert search.improved(np.ones(3, dtype=bool), 4, Run(time_limit=0)).sum() == 2


def test_enumeration_evaluates_only_what_the_cuts_leave():
    rng, evaluated = np.random.default_rng(1), []
    cost, effect, target = rng.integers(1, 9, 11).astype(float), rng.random((4, 11)), np.full(4, 3.0)
    fitting = [plan for plan in np.array(list(product((False, True), repeat=11))) if cost @ plan <= 20]

    def convex(plan):
        return float(((effect @ plan - target) ** 2).sum())

    def loss(plan):
        return convex(plan) + 0.2 * np.sin(plan @ np.arange(11)) ** 2

    def cut(plan):
        slope = 2 * (effect @ plan - target) @ effect
        return convex(plan) - slope @ plan, slope

    def evaluate(plan):
        evaluated.append(plan)
        return loss(plan), loss(plan)

    plans = affordable_plans(cost, 20, len(fitting))
    best, bound = enumerate_with_cuts(plans, cut, evaluate, fitting[0], Run(gap=0), lambda *_: None)
    assert (plans.shape[1], affordable_plans(cost, 20, len(fitting) - 1)) == (len(fitting), None)
    assert loss(best) == bound == pytest.approx(min(map(loss, fitting)))
    assert len(evaluated) < len(fitting) / 10


@pytest.mark.parametrize("calls", [0, 1, 2, 5, 20, 45, 60, np.inf])
@pytest.mark.parametrize("gap", [0, 0.05])
def test_enumeration_with_slack_cuts_and_screening_is_proven_wherever_it_stops(calls, gap):
    rng, made, evaluated, reports = np.random.default_rng(2), [], [], []
    slope, noise = -rng.random(10), rng.uniform(2, 4, 2**10)

    def loss(plans):
        return 20 + plans @ slope + noise[plans @ 2 ** np.arange(10)]

    def counted(answer):
        if len(made) >= calls:
            raise Stopped
        made.append(answer)
        return answer

    def evaluate(plan):
        evaluated.append(plan)
        return counted((loss(plan), loss(plan)))

    best, bound = enumerate_with_cuts(
        affordable_plans(np.ones(10), 7, 2**10),
        lambda _: counted((20.0, slope)),
        evaluate,
        np.zeros(10, dtype=bool),
        Run(gap=gap),
        lambda *point: reports.append(point),
        screen=lambda plans, _: counted(loss(plans) - 0.1),
    )
    plans = np.array(list(product((False, True), repeat=10)))
    least = loss(plans[plans.sum(axis=1) <= 7]).min()
    assert best.sum() <= 7
    assert bound == max(each for _, each in reports) <= least
    if calls == np.inf:
        assert loss(best) == pytest.approx(least)
        assert bound >= (1 - gap) * loss(best)
        assert len(evaluated) < 30
