"""The least budget, or the least period, with which a given plan reaches the target."""

import math

import numpy as np

from resilopt.models.common.method import MethodOutcome
from resilopt.models.protection.inputs import ProtectionInputs
from resilopt.models.protection.plan import ProtectionPlan, no_action
from resilopt.models.protection.recourse import ResponsePrograms, response_limits
from resilopt.solvers import Run

_REACHED = 1e-9


class TargetRequirement:
    """A plan's budget includes the money to keep for the response."""

    def __init__(self, inputs: ProtectionInputs, run: Run) -> None:
        self._inputs, self._programs, self._run = inputs, ResponsePrograms(inputs), run.unhurried()
        self._of_period = inputs.settings.sought == "period"

    def of(self, plan: ProtectionPlan) -> float:
        """Infinite if no amount will do. The share is concave in money and in time, so Newton never overshoots."""
        target, amount = self._inputs.settings.target or 0.0, 0.0 if self._of_period else plan.cost(self._inputs)
        if self._served(plan, math.inf)[0] < target - _REACHED:
            return math.inf
        served, slope = self._served(plan, amount)
        while served < target - _REACHED and slope > 0:
            amount += max((target - served) / slope, 1e-12 * amount)
            served, slope = self._served(plan, amount)
        return amount

    def first_answer(self) -> tuple[float, MethodOutcome[ProtectionPlan]]:
        """The better of taking no action and taking all, with what it needs. Infeasible if no money would do."""
        inputs, everything = self._inputs, ProtectionPlan(*self._inputs.useful)
        amount, outcome = self.of(no_action(inputs)), MethodOutcome(no_action(inputs), fallback="no-action")
        if not self._of_period and everything.cost(inputs) < amount and (needed := self.of(everything)) < amount:
            amount, outcome = needed, MethodOutcome(everything, fallback="every-action")
        if amount < math.inf:
            return amount, outcome
        most = inputs.combined(self._programs.answer(response_limits(inputs, everything, math.inf), self._run).served)
        if most >= (inputs.settings.target or 0.0) - _REACHED:
            return amount, MethodOutcome(None)
        limits = "budget and period" if self._of_period else "budget"
        note = f"At any {limits}, {inputs.settings.measure} is at most {most:.6g}. Lower the target, or allow more."
        return amount, MethodOutcome(None, infeasible=True, notes=[note])

    def _served(self, plan: ProtectionPlan, amount: float) -> tuple[float, float]:
        """The criterion's share with this much of the limit sought, and its slope."""
        inputs = self._inputs
        budget, period = (inputs.budget, amount) if self._of_period else (amount, None)
        limits = response_limits(inputs, plan, budget, period)
        served, link_prices, slopes = self._programs.answer(limits, self._run)
        if self._of_period:
            time, hurried = inputs.response_time.at(plan.resources), limits.amounts[0] < inputs.most_response
            worth = np.maximum(link_prices * inputs.capacity - slopes[:, None] * limits.rates, 0)
            slopes = worth[:, hurried] @ (1 / time[hurried])
        return inputs.combined(served), float(inputs.weights(served) @ slopes)
