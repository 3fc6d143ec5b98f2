"""The inverse questions (Faturechi 2013, section 7.2.1): the least budget, or period, that reaches a target."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from resilopt.models.common.method import MethodOutcome
from resilopt.models.protection.inputs import ProtectionInputs
from resilopt.models.protection.plan import ProtectionPlan
from resilopt.models.protection.requirement import TargetRequirement
from resilopt.solvers import Run

Solve = Callable[[ProtectionInputs, Run], MethodOutcome[ProtectionPlan]]

PROOF_MARGIN = 1e-6  # a bound proves the target out of reach only if it misses it by more than a solver's tolerance


@dataclass(frozen=True)
class BisectionTuning:
    """The parameters of the search for the least limit."""

    most_steps: int = 80
    finest: float = 1e-6  # relative difference between two amounts
    time_share: float = 0.25  # of the time left, for each step
    gap_share: float = 0.02  # of the run's gap: the share served rises far more slowly than the limit


_TUNING = BisectionTuning()


def least_limit(inputs: ProtectionInputs, run: Run, solve: Solve) -> MethodOutcome[ProtectionPlan]:
    """Bisection. A plan that reaches the target lowers the upper bound; a bound that misses it raises the lower."""
    key, requirement = inputs.settings.minimize, TargetRequirement(inputs, run)
    upper, best = requirement.first_answer()
    if best.infeasible:
        return best
    lower, unsettled, proving = 0.0, list[float](), True
    # Without a first plan, the longest period tells whether there is one. Preparations alone may need no period.
    ends = [inputs.period] * (upper == math.inf) + [0.0] * (upper > 0) if key == "period" else []
    for _ in range(_TUNING.most_steps):
        run.record(upper, lower)
        amount = ends.pop(0) if ends else _next_amount(lower, unsettled, upper, run.gap, proving)
        if amount is None or run.world.any(run.stopped):
            break
        step = run.share(_TUNING.time_share, gap=_TUNING.gap_share * run.gap, silent=True)
        found = solve(inputs.varied(**{key: amount}, target=None), step)
        proving = found.bound is not None
        if found.bound is not None and found.bound < (inputs.settings.target or 0.0) - PROOF_MARGIN:
            if upper == math.inf and amount == inputs.period:
                note = "With this budget no period, however long, reaches the target. Raise the budget."
                return MethodOutcome(None, infeasible=True, notes=[note])
            lower = amount
            continue
        if found.plan is not None and (needed := requirement.of(found.plan)) < upper:
            upper, best = needed, MethodOutcome(found.plan)
        unsettled.append(amount * (1 + _TUNING.finest / 4))
    return replace(best, bound=lower, fallback=best.fallback if upper > 0 else None)


def _next_amount(lower: float, unsettled: list[float], upper: float, gap: float, proving: bool) -> float | None:
    """Search above the amounts that were neither proven too small nor found enough, and then, for proof, below them."""
    unsettled = [amount for amount in unsettled if lower < amount < upper]
    spans = [(max(unsettled), upper), (lower, min(unsettled))] if unsettled else [(lower, upper)]
    closeness = max(gap / 4 if unsettled else gap, _TUNING.finest)
    for low, high in spans[: 1 + proving]:
        if upper < math.inf and upper - lower > gap * upper and high - low > closeness * high:
            return math.sqrt(low * high) if low else high / 4
    return None
