"""An investment plan, and the limits that it may break."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from resilopt.data.network.arrays import Flags, Floats
from resilopt.models.common.method import MethodOutcome
from resilopt.models.investment.inputs import InvestmentInputs


@dataclass(frozen=True)
class Appraisal:
    """The figures that need other plans' losses, and so a share of the time limit.

    `bridge_benefit` is what each bridge's retrofit saves a year, given the rest of the plan. `estimated` names the
    tables that come from a quicker evaluator than the exact one.
    """

    bridge_benefit: Floats | None = None
    summary: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    estimated: Sequence[str] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class InvestmentPlan:
    """A flag per bridge. A method appraises its plan within its own time; other plans are appraised when scored."""

    chosen: Flags
    appraisal: Appraisal | None = None


def unaffordable(inputs: InvestmentInputs) -> MethodOutcome[InvestmentPlan] | None:
    """The outcome where the bridges forced in already cost too much."""
    if inputs.affordable(inputs.included, inputs.budget):
        return None
    note = f"The bridges in include cost {inputs.cost @ inputs.included:,.10g}. Raise the budget, or include fewer."
    return MethodOutcome(None, infeasible=True, notes=[note])


def violations(inputs: InvestmentInputs, chosen: Flags) -> list[str]:
    budget = inputs.settings.budget
    found = [f"Bridge {name} is in include but left out." for name in inputs.names(inputs.included & ~chosen)]
    found += [f"Bridge {name} is in exclude but retrofitted." for name in inputs.names(inputs.excluded & chosen)]
    if budget is not None and not inputs.affordable(chosen, budget):
        found.append(f"The plan costs {inputs.cost @ chosen:,.15g}, over the budget of {budget:,.15g}.")
    return found
