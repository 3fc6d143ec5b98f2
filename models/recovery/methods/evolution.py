"""The papers' genetic algorithms and particle swarm, for comparison. They prove nothing."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from resilopt.data.network.arrays import Flags, Floats, Ints
from resilopt.models.common.method import MethodOutcome
from resilopt.models.recovery.inputs import RecoveryInputs
from resilopt.models.recovery.methods.search import new_search
from resilopt.models.recovery.plan import RecoveryPlan
from resilopt.models.recovery.settings import RecoverySettings
from resilopt.solvers import Run


@dataclass(frozen=True)
class EvolutionTuning:
    """A paper's parameters. Settings of the same names override the first five.

    `elite_share` of the random-key GA's population survives, and `acceleration` is both of the swarm's coefficients.
    """

    population: int
    generations: int
    stall: float
    crossover_rate: float
    mutation_rate: float
    elite_share: float = 20 / 50
    acceleration: float = 2.05

    def under(self, settings: RecoverySettings) -> "EvolutionTuning":
        return replace(self, **settings.model_dump(include=set(vars(self)), exclude_none=True))


CHANG = EvolutionTuning(40, 10_000, 50, 1.0, 0.2)
ZHANG = EvolutionTuning(50, 1000, math.inf, 0.9, 0.3)

Valuer = Callable[[Ints], Floats]
"""The value of each row of orders."""
Algorithm = Callable[[int, EvolutionTuning, Valuer, Generator], Iterator[float]]
"""Given the number of jobs, yields the best value after each generation."""


def cycle_ga(size: int, parameters: EvolutionTuning, values_of: Valuer, random: Generator) -> Iterator[float]:
    """Chang (2018): cycle crossover of tournament winners, and swaps as mutations. The best distinct orders live on."""
    count = parameters.population
    priority_lists = np.argsort(random.random((count, size)))
    values = values_of(priority_lists)
    while True:
        yield values.min()
        one, rival = random.integers(len(priority_lists), size=(2, 2, count))
        mothers, fathers = priority_lists[np.where(values[one] <= values[rival], one, rival)]
        for child, father in zip(mothers, fathers, strict=True):
            if random.random() < parameters.crossover_rate:
                _cross_cycles(child, father)
            if random.random() < parameters.mutation_rate:
                places = random.integers(size, size=2)
                child[places] = child[places[::-1]]
        priority_lists, first = np.unique(np.vstack([priority_lists, mothers]), axis=0, return_index=True)
        values = np.append(values, values_of(mothers))[first]
        fittest = np.argsort(values, kind="stable")[:count]
        priority_lists, values = priority_lists[fittest], values[fittest]


def _cross_cycles(child: Ints, father: Ints) -> None:
    """Every other cycle of places takes the father's jobs."""
    follows, seen, cycles = np.argsort(child)[father].tolist(), [False] * len(child), 0
    for first in np.flatnonzero(child != father).tolist():
        place, cycles = first, cycles + (not seen[first])
        while not seen[place]:
            if cycles % 2 == 0:
                child[place] = father[place]
            seen[place], place = True, follows[place]


def random_key_ga(size: int, parameters: EvolutionTuning, values_of: Valuer, random: Generator) -> Iterator[float]:
    """Zhang, Wang and Nicholson (2017): a random key per bridge, an elite that lives on, and uniform crossover."""
    keys = random.random((parameters.population, size))
    values, elite = values_of(np.argsort(keys)), round(parameters.elite_share * len(keys))
    young = len(keys) - elite
    while True:
        yield values.min()
        best = np.argsort(values, kind="stable")[:elite]
        crossed = (random.random((young, 1)) < parameters.crossover_rate) & (random.random((young, size)) < 0.5)
        children = np.where(crossed, random.choice(keys, young), random.choice(keys[best], young))
        mutants = np.flatnonzero(random.random(young) < parameters.mutation_rate)
        children[mutants, random.integers(size, size=len(mutants))] = random.random(len(mutants))
        keys, values = np.vstack([keys[best], children]), np.append(values[best], values_of(np.argsort(children)))


def swap_pso(size: int, parameters: EvolutionTuning, values_of: Valuer, random: Generator) -> Iterator[float]:
    """Chang (2018): a particle repeats its last swaps, then makes some towards its own best order and the swarm's."""
    priority_lists, velocities = np.argsort(random.random((2, parameters.population, size)))
    best_lists, best_values = priority_lists.copy(), values_of(priority_lists)
    while True:
        yield best_values.min()
        leader = best_lists[best_values.argmin()]
        for priority_list, velocity, own_best in zip(priority_lists, velocities, best_lists, strict=True):
            moved = priority_list[velocity]
            for target in (own_best, leader):
                moved = _swapped_towards(moved, target, random.random(size) < parameters.acceleration * random.random())
            velocity[:], priority_list[:] = np.argsort(priority_list)[moved], moved
        values = values_of(priority_lists)
        better = values < best_values
        best_lists[better], best_values[better] = priority_lists[better], values[better]


def _swapped_towards(priority_list: Ints, target: Ints, kept: Flags) -> Ints:
    jobs, place_of = priority_list.tolist(), np.argsort(priority_list).tolist()
    for place, job in zip(np.flatnonzero(kept).tolist(), target[kept].tolist(), strict=True):
        other, displaced = place_of[job], jobs[place]
        jobs[place], jobs[other], place_of[displaced], place_of[job] = job, displaced, other, place
    return np.array(jobs)


def method(
    algorithm: Algorithm, paper: EvolutionTuning
) -> Callable[[RecoveryInputs, RecoverySettings, Run], MethodOutcome[RecoveryPlan]]:
    """The algorithm as a method, with the evaluator that `auto` uses."""

    def solve(inputs: RecoveryInputs, settings: RecoverySettings, run: Run) -> MethodOutcome[RecoveryPlan]:
        search, parameters, jobs = new_search(inputs, run), paper.under(settings), inputs.jobs
        if settings.may_wait:
            search.allow_waiting()
        best, last_gain, generation = math.inf, 0, 0
        steps = algorithm(
            jobs.free, parameters, lambda priority_lists: search.offer(priority_lists)[:, 0], search.random
        )
        for generation, value in enumerate(steps if jobs.free > 1 else ()):
            if value + 1e-12 * abs(value) < best:
                best, last_gain = value, generation
            if run.stopped or generation >= min(parameters.generations, last_gain + parameters.stall):
                break
        return MethodOutcome(RecoveryPlan.of(search.jobs, search.priority_list), summary={"generations": generation})

    return solve
