"""The objectives, as exact integrals of the recovery curve R(t), a step function."""

import math
from typing import NamedTuple, get_args

import numpy as np

from resilopt.data.network.arrays import Floats, Ints
from resilopt.kernels import kernel
from resilopt.models.recovery.settings import Objective

OBJECTIVES: tuple[str, ...] = get_args(Objective)
TRT, LOSS, SRT, WEIGHTED, CRTD, CRTD_NORMALISED = range(len(OBJECTIVES))

Sums = tuple[float, float, float, float, float, float]
"""So far: ∫R, ∫tR and ∫R²; ∫R and ∫tR within the horizon; and the loss with its interest."""
NO_SUMS: Sums = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class RecoveryGoal(NamedTuple):
    """`rate` is log(1 + θ). A schedule that ends after `deadline` does not count; the search charges it `penalty`.

    `strictness` scales that charge. Below 1, it also scales what an end before `grace` gains. With `intact_time`,
    R is that over the total travel time T, and the loss counts T's excess over it.
    """

    kind: int
    intact: float
    rate: float
    horizon: float
    trt_weight: float
    intact_time: float = 0.0
    deadline: float = math.inf
    penalty: float = 0.0
    grace: float = 0.0
    strictness: float = 1.0


@kernel(forceinline=True)
def shortfall(goal: RecoveryGoal, level: float) -> float:
    """What is lost per unit of time while R is at `level`. Under Braess's paradox it can be negative."""
    return goal.intact_time * (1 / max(level, 1e-100) - 1) if goal.intact_time else goal.intact - level


@kernel
def extended(goal: RecoveryGoal, sums: Sums, start: float, end: float, level: float) -> Sums:
    """The sums after R has stayed at `level` from `start` to `end`."""
    area, moment, square, seen_area, seen_moment, loss = sums
    length, first, last = end - start, min(start, goal.horizon), min(end, goal.horizon)
    if goal.rate:
        growth = _expm1(goal.rate * length)
        loss += growth * (loss + shortfall(goal, level) / goal.rate)
    else:
        loss += shortfall(goal, level) * length
    return (
        area + level * length,
        moment + level * length * (start + end) / 2,
        square + level * level * length,
        seen_area + level * (last - first),
        seen_moment + level * (last - first) * (first + last) / 2,
        loss,
    )


@kernel
def _expm1(x: float) -> float:
    """For small x, the series is exact to rounding and several times faster."""
    if abs(x) > 0.03:
        return math.expm1(x)
    return x + x * x * (1 / 2 + x / 6 + x * x * (1 / 24 + x / 120 + x * x * (1 / 720 + x / 5040 + x * x / 40320)))


@kernel
def skew(goal: RecoveryGoal, sums: Sums, end: float) -> float:
    """SRT, with the network whole from `end` on."""
    tail = goal.intact * max(0.0, goal.horizon - end)
    area = sums[3] + tail
    return (sums[4] + tail * (end + goal.horizon) / 2) / area if area > 0 else goal.horizon / 2


@kernel
def centroid(goal: RecoveryGoal, sums: Sums, end: float) -> tuple[float, float]:
    """(time, height) of the area under R up to `end`."""
    if sums[0] > 0:
        return sums[1] / sums[0], sums[2] / (2 * sums[0])
    return end / 2, 0.0 if end else goal.intact / 2


@kernel
def distance(goal: RecoveryGoal, time: float, height: float) -> float:
    """From (0, intact service) to a centroid."""
    if goal.kind == CRTD:
        return math.sqrt(time**2 + (goal.intact - height) ** 2)
    return math.sqrt((time / goal.horizon) ** 2 + (1 - height / (goal.intact or 1.0)) ** 2)


@kernel
def measure(goal: RecoveryGoal, sums: Sums, end: float) -> float:
    """The goal's value for a curve whose last repair finishes at `end`."""
    if goal.kind == TRT:
        return end
    if goal.kind == LOSS:
        return sums[5] if goal.intact_time else max(sums[5], 0.0)
    if goal.kind <= WEIGHTED:
        weight = goal.trt_weight if goal.kind == WEIGHTED else 0.0
        return weight * end + (1 - weight) * skew(goal, sums, end)
    time, height = centroid(goal, sums, end)
    return distance(goal, time, height)


@kernel
def last_tick(goal: RecoveryGoal, ticks: float) -> float:
    """The deadline in whole ticks, safe from rounding."""
    return float(np.floor(goal.deadline * ticks + 0.25))


@kernel
def relaxed_measure(goal: RecoveryGoal, sums: Sums, end: float) -> float:
    """`measure`, with the interest or the weight on TRT running on towards `grace`."""
    value, delay = measure(goal, sums, end), max(0.0, 1 - goal.strictness) * max(0.0, goal.grace - end)
    if goal.kind == LOSS:
        return value + value * _expm1(goal.rate * delay)
    return value + goal.trt_weight * delay * (goal.kind == WEIGHTED)


@kernel
def curve_sums(goal: RecoveryGoal, finish: Floats, sequence: Ints, levels: Floats, ticks: float) -> tuple[Sums, float]:
    """The sums and the last finish, where R is `levels[k]` until job `sequence[k]` finishes."""
    sums, time = NO_SUMS, 0.0
    for place in range(len(sequence)):
        end = finish[sequence[place]] / ticks
        sums, time = extended(goal, sums, time, end, levels[place]), end
    return sums, time


def all_measures(goal: RecoveryGoal, finish: Floats, levels: Floats, ticks: float) -> dict[str, float]:
    """Every objective's value, by its name as a column. `levels` follows the jobs in the order that they finish."""
    sums, end = curve_sums(goal, finish, np.argsort(finish, kind="stable"), levels, ticks)
    return {column_of(name): measure(goal._replace(kind=kind), sums, end) for kind, name in enumerate(OBJECTIVES)}


def column_of(objective: str) -> str:
    return objective.replace("-", "_")
