"""Proven bounds at any size, from a linear relaxation of the schedule on a coarse grid of times.

done[k, j] is the share of interval k for which job j is done. That takes work, which the crews limit, and cuts
on the metric bound the interval's mean service. As all are means, long intervals cost the bound little.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, kron, vstack

from resilopt.data.network.arrays import Floats
from resilopt.models.recovery.dispatch import Jobs
from resilopt.models.recovery.measures import LOSS, SRT, WEIGHTED, all_measures
from resilopt.models.recovery.methods.makespan import quick_bound
from resilopt.models.recovery.methods.search import OrderSearch
from resilopt.models.recovery.service import FlowService, ServiceCut, ServiceMetric
from resilopt.solvers import Run
from resilopt.solvers.matrix import LinearProgram
from resilopt.solvers.resolvable import Resolvable


@dataclass(frozen=True)
class RelaxationTuning:
    """The size of the linear relaxation.

    Attributes:
        most_cells: The most intervals times jobs.
        fewest_intervals: The coarsest grid.
        most_intervals: The finest grid.
        rounds: The most rounds of cuts.
        step: How far the separation point moves towards each solution.
    """

    most_cells: int = 12_000
    fewest_intervals: int = 10
    most_intervals: int = 90
    rounds: int = 8
    step: float = 0.3


TUNING = RelaxationTuning()


def relaxation_bound(search: OrderSearch, run: Run, effort: float) -> float | None:
    """A bound on loss, srt or weighted."""
    jobs, goal, service = search.jobs, search.goal, search.service
    if goal.kind not in (LOSS, SRT, WEIGHTED):
        return None
    finish = jobs.finishes(search.priority_list)
    levels = service.levels(np.argsort(finish, kind="stable"))
    times, end = coarse_grid(finish, levels, jobs.grid), quick_bound(jobs) / jobs.ticks
    cut_effort = search.list_effort / (len(finish) if isinstance(service, FlowService) else 4)
    rounds = int(np.clip(effort / (len(times) * cut_effort), 1, TUNING.rounds))

    def cuts_at(points: Floats) -> list[ServiceCut]:
        return [service.tight_cut(point) for point in points if not run.stopped]

    def least(integral: Callable[[Floats], Floats]) -> float:
        """A bound on ∫ w(t)·(intact − R(t)) dt, given the integral of w ≥ 0, which must never rise."""
        weights = np.diff(integral(np.append(0.0, times) / jobs.ticks))
        return least_shortfall(jobs, (service.damaged, service.intact), cuts_at, finish, times, weights, rounds, run)

    if goal.kind == LOSS:
        return least(interest_integral(jobs, goal.rate))
    # SRT − s = ∫ (t − s)·R / ∫ R. Before s a shortfall raises the numerator, and after s it lowers it.
    known, horizon, drop = all_measures(goal, finish, levels, jobs.ticks)["srt"], goal.horizon, levels[-1] - levels[0]
    latest = min(horizon, jobs.latest_end() / jobs.ticks)
    early = least(lambda t: -((known - t).clip(min=0) ** 2) / 2)
    excess = goal.intact * horizon * (horizon / 2 - known) + early - drop * max(0.0, latest - known) ** 2 / 2
    area = goal.intact * horizon - drop * latest
    skew = max(horizon / 2, known + min(0.0, excess) / area) if area > 0 else horizon / 2
    return skew if goal.kind == SRT else goal.trt_weight * end + (1 - goal.trt_weight) * skew


def interest_integral(jobs: Jobs, rate: float) -> Callable[[Floats], Floats]:
    """The integral of the least interest on a loss at time t: it runs at least until the soonest possible end."""
    end = quick_bound(jobs) / jobs.ticks
    return lambda t: np.maximum(t, end) - np.expm1(rate * (end - t).clip(min=0)) / rate if rate else t


def loss_bound_from(cuts: Sequence[ServiceCut], jobs: Jobs, service: ServiceMetric, finish: Floats, run: Run) -> float:
    """A bound on loss, whatever its θ, that takes no further look at the network."""

    def lowest(points: Floats) -> list[ServiceCut]:
        return [cuts[int(np.argmin([constant + slopes @ done for constant, slopes in cuts]))] for done in points]

    times = coarse_grid(finish, np.linspace(0, 1, len(finish) + 1), jobs.grid)
    lengths = np.diff(times, prepend=0.0) / jobs.ticks
    return least_shortfall(jobs, (service.damaged, service.intact), lowest, finish, times, lengths, len(cuts), run)


def coarse_grid(finish: Floats, levels: Floats, step: float) -> Floats:
    """Times close together where the best known curve rises, and at its jumps."""
    wanted = int(
        np.clip(min(25 + len(finish), TUNING.most_cells // len(finish)), TUNING.fewest_intervals, TUNING.most_intervals)
    )
    times = np.unique(np.concatenate([[0.0], finish, np.round(np.linspace(0, finish.max(), wanted) / step) * step]))
    curve = levels[1:] + np.linspace(0, 0.1 * (levels[-1] - levels[0]), len(finish))
    height = np.interp(times, np.append(0.0, np.sort(finish)), np.append(levels[0], curve))
    while len(times) > wanted + 1:
        needless = 1 + np.argmin(np.diff(times)[:-1] * np.diff(height)[1:])
        times, height = np.delete(times, needless), np.delete(height, needless)
    return times[1:]


def least_shortfall(
    jobs: Jobs,
    extremes: tuple[float, float],
    cuts_at: Callable[[Floats], list[ServiceCut]],
    finish: Floats,
    times: Floats,
    weights: Floats,
    rounds: int,
    run: Run,
) -> float:
    """A bound on the weighted shortfall of a metric that has these `extremes`, lowest first.

    Columns: done, time by time, and then each interval's shortfall as a share of the whole drop.
    """
    drop, count, cells = extremes[1] - extremes[0], len(finish), len(finish) * len(times)
    if drop <= 0 or not weights.any():
        return 0.0
    program, bound = Resolvable(_relaxation(jobs, times, weights / weights.sum())), 0.0
    # In-out stabilisation: cuts are taken at a running mean of the solutions, at first a blurred best schedule.
    centre = 1 / (1 + (finish / times[:, None]) ** 3)
    for _ in range(rounds):
        cuts = cuts_at(centre)
        if len(cuts) < len(times):
            break
        constants, slopes = (np.array(part) for part in zip(*cuts, strict=True))
        places = (np.repeat(np.arange(len(times)), count), np.arange(cells))
        rows = csr_array(hstack([csr_array((slopes.ravel() / drop, places)), eye_array(len(times))]))
        program.add_rows(rows, (extremes[1] - constants) / drop)
        solution = program.solve(run)
        if solution.values is None or solution.bound is None:
            break
        bound = max(bound, solution.bound * drop * weights.sum() * (1 - 1e-7))
        centre = (1 - TUNING.step) * centre + TUNING.step * solution.values[:cells].reshape(centre.shape)
    return bound


def _relaxation(jobs: Jobs, times: Floats, weights: Floats) -> LinearProgram:
    count, size, edges = len(jobs.duration), len(times), np.append(0.0, times)
    duration, lengths = np.where(np.arange(count) < jobs.free, jobs.duration, 0.0), np.diff(edges)
    crews, capacity = _mean_crews_and_work(jobs, edges)
    usage = [_worked(edges, duration) / times[:, None, None], _running(edges, duration)]
    rising = kron(diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size)), eye_array(count))
    signs, places = np.tile([1.0, -1.0], len(jobs.before)), np.repeat(np.arange(len(jobs.before)), 2)
    waiting = kron(eye_array(size), csr_array((signs, (places, jobs.waits.ravel())), shape=(len(jobs.before), count)))
    matrix = vstack([*(csr_array(part.reshape(size, -1)) for part in usage), rising, waiting])
    limits = np.concatenate([capacity / times, crews, np.zeros(matrix.shape[0] - 2 * size)])
    possible = ((times[:, None] - jobs.earliest_finishes()) / lengths[:, None]).clip(0, 1)
    return LinearProgram(
        cost=np.append(np.zeros(size * count), weights),
        lower=np.zeros(size * (count + 1)),
        upper=np.append(possible.ravel(), np.ones(size)),
        integer=np.zeros(size * (count + 1), dtype=bool),
        matrix=csr_array(hstack([matrix, csr_array((matrix.shape[0], size))])),
        row_lower=np.full(len(limits), -np.inf),
        row_upper=limits,
        maximize=False,
    )


def _mean_crews_and_work(jobs: Jobs, edges: Floats) -> tuple[Floats, Floats]:
    """Over each interval: the mean number of crews, and the mean of the work that they could have done so far."""
    times = np.union1d(edges, jobs.breakpoints[:-1])
    work = np.append(0.0, np.cumsum(np.diff(times) * jobs.crews_at(times[:-1])))
    area = np.append(0.0, np.cumsum(np.diff(times) * (work[1:] + work[:-1]) / 2))
    places = np.searchsorted(times, edges)
    return np.diff(work[places]) / np.diff(edges), np.diff(area[places]) / np.diff(edges)


def _worked(edges: Floats, duration: Floats) -> Floats:
    """By (interval i, interval k, job): weights on done[k, j] that add up to at most the job's mean work so far in i.

    Its work by time t is the integral of being done from t to t + duration. Averaged over i, that weighs the later
    times by a falling ramp. What the ramp holds above its lowest point in k is moved to k − 1, where no more is done.
    """
    size, lengths = len(edges) - 1, np.diff(edges)
    width, later = lengths[:, None, None], (np.arange(size) > np.arange(size)[:, None])[:, :, None]
    reach = (edges[1:, None, None] + duration - edges[None, :, None]).clip(min=0)
    ramp = np.minimum(reach, width)
    beyond = ramp * (reach - ramp / 2) / width  # the ramp's area from each edge on
    lowest = np.where(later, ramp[:, 1:] / width * lengths[None, :, None], 0.0)
    weights = lowest.copy()
    weights[:, :-1] += np.where(later, beyond[:, :-1] - beyond[:, 1:] - lowest, 0.0)[:, 1:]
    weights[np.arange(size), np.arange(size)] += duration - weights.sum(axis=1)
    return np.where(weights > 1e-9 * duration, weights, 0.0)


def _running(edges: Floats, duration: Floats) -> Floats:
    """Likewise for a job's mean use of a crew in i: it is running if done one duration later, and not yet."""
    size, (interval, job) = len(edges) - 1, np.indices((len(edges) - 1, len(duration)))
    starts, ends = (np.searchsorted(side, side[:, None] + duration, side="right") for side in (edges[:-1], edges[1:]))
    weights = np.zeros((size, size, len(duration)))
    weights[interval, np.minimum(starts, ends) - 1, job] += 1
    weights[interval, interval, job] -= 1
    return weights
