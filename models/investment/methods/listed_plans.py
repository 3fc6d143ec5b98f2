"""The search over a list of all plans: cuts rule out most, loose assignments most others, and few are evaluated."""

from collections.abc import Callable

import numpy as np

from resilopt.data.network.arrays import Flags, Floats
from resilopt.decomposition.enumeration import Packed, enumerate_with_cuts
from resilopt.models.investment.inputs import InvestmentInputs
from resilopt.models.investment.methods.cuts import SampleCuts
from resilopt.models.investment.methods.l_shaped import Proof
from resilopt.models.investment.methods.screening import Screening
from resilopt.models.investment.methods.tuning import TUNING
from resilopt.solvers import Run

# A cut taken just inside a plan also charges for the detour around each retrofit that is dropped.
_INSIDE = 0.999


def enumerated(
    inputs: InvestmentInputs, plans: Packed, start: Flags, run: Run, report: Callable[[float, float], None]
) -> Proof:
    """The L-shaped method's cuts and the exact evaluator. The list's items are the bridges left to choose."""
    allowed = inputs.within(inputs.budget)
    free, cuts, screening = allowed & ~inputs.included, SampleCuts(inputs, allowed, exact=True), Screening(inputs)

    def whole(items: Flags) -> Flags:
        chosen = np.tile(inputs.included, (*items.shape[:-1], 1))
        chosen[..., free] = items
        return chosen

    def cut(items: Flags) -> tuple[float, Floats]:
        constant, slope = cuts.combined(whole(items) * np.where(free, _INSIDE, 1.0), run, inputs.samples.probability)
        return constant + float(slope @ inputs.included), slope[free]

    def evaluate(items: Flags) -> tuple[float, float]:
        losses = inputs.exact.losses(whole(items), run)
        return inputs.objective(losses.total), inputs.objective(losses.repair + losses.least_travel)

    best, bound = enumerate_with_cuts(
        plans,
        cut,
        evaluate,
        start[free],
        run,
        report,
        screen=lambda items, enough: screening.bounds(whole(items), enough, run),
        cut_cost=TUNING.cut_cost_under_ue if inputs.times.routing == "ue" else TUNING.cut_cost,
    )
    return Proof(whole(best) if bound > -np.inf else None, bound)
