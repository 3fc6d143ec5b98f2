"""Proven bounds at any size, from a linear relaxation of the schedule on a coarse grid of times.

done[j, k] is the share of job j that has finished before time k. Such a job has taken its crew for a known stretch
before each earlier time, and the crews limit that. Planes above the metric then bound R in each interval.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, kron, vstack

from resilopt.data.network import Floats
from resilopt.models.recovery.dispatch import Jobs
from resilopt.models.recovery.makespan import quick_bound
from resilopt.models.recovery.measures import LOSS, SRT, WEIGHTED, all_measures
from resilopt.models.recovery.search import Search
from resilopt.models.recovery.service import Service
from resilopt.solvers import Run
from resilopt.solvers.matrix import LinearProgram
from resilopt.solvers.resolvable import Resolvable

_CELLS = 3000
_FEWEST_TIMES, _MOST_TIMES = 10, 80
_ROUNDS = 12


def relaxation_bound(search: Search, run: Run, effort: float) -> float | None:
    """A bound on loss, srt or weighted."""
    jobs, goal, service = search.jobs, search.goal, search.service
    if goal.kind not in (LOSS, SRT, WEIGHTED):
        return None
    finish = jobs.finishes(search.order)
    levels = service.levels(np.argsort(finish, kind="stable"))
    times, end = _grid(finish, levels, jobs.grid), quick_bound(jobs) / jobs.ticks
    rounds = int(min(_ROUNDS, effort * len(finish) / (len(times) * search.chain_effort)))

    def least_shortfall(integral: Callable[[Floats], Floats]) -> float:
        """A bound on ∫ w(t)·(intact − R(t)) dt, given the integral of w ≥ 0."""
        weights = np.diff(integral(np.append(0.0, times) / jobs.ticks))
        return _least_shortfall(jobs, service, finish, times, weights, rounds, run)

    if goal.kind == LOSS and not goal.rate:
        return least_shortfall(lambda t: t)
    if goal.kind == LOSS:  # interest runs at least until the soonest possible end
        return least_shortfall(lambda t: np.maximum(t, end) - np.expm1(goal.rate * (end - t).clip(min=0)) / goal.rate)
    # SRT − s = ∫ (t − s)·R / ∫ R. Before s a shortfall raises the numerator, and after s it lowers it.
    known, horizon, drop = all_measures(goal, finish, levels, jobs.ticks)["srt"], goal.horizon, levels[-1] - levels[0]
    latest = min(horizon, jobs.latest_end() / jobs.ticks)
    early = least_shortfall(lambda t: -((known - t).clip(min=0) ** 2) / 2)
    excess = goal.intact * horizon * (horizon / 2 - known) + early - drop * max(0.0, latest - known) ** 2 / 2
    area = goal.intact * horizon - drop * latest
    least = max(horizon / 2, known + min(0.0, excess) / area) if area > 0 else horizon / 2
    return least if goal.kind == SRT else goal.trt_weight * end + (1 - goal.trt_weight) * least


def _grid(finish: Floats, levels: Floats, step: float) -> Floats:
    """Times close together where the best known curve rises, and at its jumps."""
    wanted = int(np.clip(_CELLS // len(finish), _FEWEST_TIMES, _MOST_TIMES))
    times = np.unique(np.concatenate([[0.0], finish, np.round(np.linspace(0, finish.max(), wanted) / step) * step]))
    curve = levels[1:] + np.linspace(0, 0.1 * (levels[-1] - levels[0]), len(finish))
    height = np.interp(times, np.append(0.0, np.sort(finish)), np.append(levels[0], curve))
    while len(times) > wanted + 1:
        needless = 1 + np.argmin(np.diff(times)[:-1] * np.diff(height)[1:])
        times, height = np.delete(times, needless), np.delete(height, needless)
    return times[1:]


def _least_shortfall(
    jobs: Jobs, service: Service, finish: Floats, times: Floats, weights: Floats, rounds: int, run: Run
) -> float:
    """Columns: done, time by time, and then each interval's shortfall as a share of the whole drop."""
    drop, count, cells = service.intact - service.damaged, len(finish), len(finish) * len(times)
    if drop <= 0 or not weights.any() or not rounds:
        return 0.0
    program, bound = Resolvable(_relaxation(jobs, times, weights / weights.sum())), 0.0
    # Planes are taken at a running mean of the solutions, which steadies them. It starts as a blurred best schedule.
    centre = 1 / (1 + (finish / times[:, None]) ** 3)
    for _ in range(rounds):
        planes = [service.plane(point) for point in centre if not run.stopped]
        if len(planes) < len(times):
            break
        constants, slopes = (np.array(part) for part in zip(*planes, strict=True))
        places = (np.repeat(np.arange(len(times)), count), np.arange(cells))
        rows = csr_array(hstack([csr_array((slopes.ravel() / drop, places)), eye_array(len(times))]))
        program.add_rows(rows, (service.intact - constants) / drop)
        solution = program.solve(run)
        if solution.values is None or solution.bound is None:
            break
        bound = max(bound, solution.bound * drop * weights.sum() * (1 - 1e-7))
        centre = 0.7 * centre + 0.3 * solution.values[:cells].reshape(centre.shape)
    return bound


def _relaxation(jobs: Jobs, times: Floats, weights: Floats) -> LinearProgram:
    count, size = len(jobs.duration), len(times)
    last = times - jobs.grid  # the latest finish that counts as before each time
    duration = np.where(np.arange(count) < jobs.free, jobs.duration, 0.0)
    moments = np.append(jobs.moments[:-1], max(jobs.moments[-2], times[-1]) + 1)
    capacity = np.interp(last, moments, np.append(0.0, np.cumsum(np.diff(moments) * jobs.crews)))
    crews = np.append(0, jobs.crews)[np.searchsorted(jobs.moments, last, side="right")]
    # Indexed by (time of the row, interval in which the job finishes, job).
    ahead = (last[None, :] - last[:, None])[:, :, None]
    worked = (duration - ahead.clip(min=0)).clip(min=0) / times[:, None, None]
    running = ((ahead > 0) & (ahead <= duration)).astype(float)
    usage = [csr_array(-np.diff(part, axis=1, append=0).reshape(size, -1)) for part in (worked, running)]
    rising = kron(diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size)), eye_array(count))
    signs, places = np.tile([1.0, -1.0], len(jobs.before)), np.repeat(np.arange(len(jobs.before)), 2)
    waiting = kron(eye_array(size), csr_array((signs, (places, jobs.waits.ravel())), shape=(len(jobs.before), count)))
    matrix = vstack([*usage, rising, waiting])
    limits = np.concatenate([capacity / times, crews, np.zeros(matrix.shape[0] - 2 * size)])
    return LinearProgram(
        cost=np.append(np.zeros(size * count), weights),
        lower=np.zeros(size * (count + 1)),
        upper=np.append((jobs.earliest_finishes() <= last[:, None]).ravel(), np.ones(size)),
        integer=np.zeros(size * (count + 1), dtype=bool),
        matrix=csr_array(hstack([matrix, csr_array((matrix.shape[0], size))])),
        row_lower=np.full(len(limits), -np.inf),
        row_upper=limits,
        maximize=False,
    )
