"""Early rejection of plans: most are provably worse than the incumbent long before their assignments converge."""

import numpy as np

from resilopt.data.network.arrays import Flags, Floats
from resilopt.models.investment.inputs import InvestmentInputs
from resilopt.models.investment.losses import LossEvaluator
from resilopt.models.investment.methods.tuning import TUNING
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped

_MOST_ROWS = 4096  # plans times samples at a time
_TRIAL_STEP, _LEAST_REJECTED = 8, 0.3


class _LeastLosses(LossEvaluator):
    """Only `least_travel` has a meaning: a bound on the exact evaluator's `travel`, from assignments to this gap."""

    def __init__(self, exact: LossEvaluator, gap: float) -> None:
        super().__init__(exact.exposure, exact.crews)
        self._exact, self._gap = exact, gap

    @property
    def intact(self) -> float:
        return self._exact.intact

    @property
    def intact_given_up(self) -> float:
        return self._exact.intact_given_up

    @property
    def batch(self) -> int:
        return _MOST_ROWS

    def _measure(self, bridge_shares: Floats, run: Run) -> Floats:
        shares = np.array([self.exposure.road.link_shares(each) for each in bridge_shares])
        floors = self.exposure.times.floors(shares, self._gap, lambda: run.stopped)
        run.check()
        return np.outer(floors - self.intact, [0, 1, 0, 0])


class Screening:
    """Proven lower bounds on plans' objectives, from assignments that stop early.

    They rest on each state's own assignment, and not on another's, so they hold under Braess's paradox.
    """

    def __init__(self, inputs: InvestmentInputs) -> None:
        self._inputs = inputs
        gaps = () if inputs.times.routing == "shortest" else TUNING.screening_gaps
        self._evaluators = [_LeastLosses(inputs.exact, gap) for gap in gaps if gap > inputs.exposure.assignment_gap]

    def bounds(self, plans: Flags, enough: float, run: Run) -> Floats:
        """For each row, at ever tighter gaps until it reaches `enough`. All ranks call this, and raise Stopped.

        A gap is tried on the first few plans, and is passed over if it rejects too few of them.
        """
        bounds = np.full(len(plans), -np.inf)
        for evaluator in self._evaluators if len(plans) >= _TRIAL_STEP else ():
            left = np.flatnonzero(bounds < enough)
            for rows in np.split(left, [-(-len(left) // _TRIAL_STEP)]):
                bounds[rows] = np.maximum(bounds[rows], self._objectives(evaluator, plans[rows], run))
                if np.count_nonzero(bounds[rows] >= enough) < _LEAST_REJECTED * len(rows):
                    break
        return bounds

    def _objectives(self, evaluator: LossEvaluator, plans: Flags, run: Run) -> list[float]:
        inputs, count = self._inputs, len(self._inputs.rate)
        own, step = evaluator.own_samples(run, inputs.samples.probability > 0), max(1, _MOST_ROWS // count)
        objectives: list[float] = []
        for some in (plans[first : first + step] for first in range(0, len(plans), step)):
            try:
                run.check()
                # Sample by sample, so that each state is like the last.
                losses = evaluator.local(np.tile(some, (len(own), 1)), own.repeat(len(some)), run)
                part = own, (losses.repair + losses.least_travel).reshape(len(own), len(some))
            except Stopped:
                part = None
            least = np.zeros((count, len(some)))
            for answer in run.world.allgather(part):
                if answer is None:
                    raise Stopped
                least[answer[0]] = answer[1]
            objectives += map(inputs.objective, least.T)
        return objectives
