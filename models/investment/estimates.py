"""Estimates of a plan's loss where there is no time to assign all its samples."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from resilopt.data.network.arrays import Flags, Floats
from resilopt.models.investment.inputs import InvestmentInputs
from resilopt.models.investment.losses import LossEvaluator
from resilopt.solvers import Run
from resilopt.solvers.run import Stopped

# A plan's loss in the samples wanted, or in all.
LossOf = Callable[[Flags, Flags | None], Floats]
_FEWEST_SAMPLES = 8


def calibrated(inputs: InvestmentInputs, evaluator: LossEvaluator, chosen: Flags, run: Run) -> LossOf:
    """An estimate gives only the change from the plan's exact travel loss, scaled to be right for no retrofit."""
    if evaluator is inputs.exact:
        return lambda plan, wanted: evaluator.losses(plan, run, wanted).total
    (own, before), (quick_own, quick_before) = (
        [each.losses(plan, run.unhurried()).travel for plan in (chosen, np.zeros_like(chosen))]
        for each in (inputs.exact, evaluator)
    )
    ratios = [(before - own, quick_before - quick_own), (before, quick_before)]
    means = [(float(inputs.rate @ exact), float(inputs.rate @ quick)) for exact, quick in ratios]
    weight = next((exact / quick for exact, quick in means if exact > 0 and quick > 0), 1.0)

    def loss_of(plan: Flags, wanted: Flags | None) -> Floats:
        losses = evaluator.losses(plan, run, wanted)
        return np.asarray(losses.repair + np.maximum(own + weight * (losses.travel - quick_own), np.minimum(own, 0)))

    return loss_of


def ratio_estimates(
    inputs: InvestmentInputs, plans: Sequence[Flags], estimates: Floats, run: Run
) -> tuple[Floats, int]:
    """The plans' losses by sample, exact in as many random samples as there is time for; and the number of those.

    A quick evaluator flatters the plan that it chose, by far more than rival plans differ. So in the other samples,
    each plan's estimates are scaled by its own ratio of exact to estimated loss. Raises Stopped if too few are exact.
    """
    order = np.random.default_rng(run.seed).permutation(np.flatnonzero(inputs.rate > 0))
    exact, known = np.zeros(estimates.shape), np.zeros(len(inputs.rate), dtype=bool)
    with suppress(Stopped):
        for first in range(0, len(order), run.world.size):
            batch = np.isin(np.arange(len(known)), order[first : first + run.world.size])
            exact[:, batch] = [inputs.exact.losses(plan, run, batch).total[batch] for plan in plans]
            known |= batch
    if known.sum() < min(_FEWEST_SAMPLES, len(order)):
        raise Stopped
    true, estimated = exact @ inputs.rate, (estimates * known) @ inputs.rate
    ratio = np.divide(true, estimated, out=np.ones(len(plans)), where=(true > 0) & (estimated > 0))
    return np.where(known, exact, estimates * ratio[:, None]), int(known.sum())
