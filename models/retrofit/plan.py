"""A retrofit plan is one flag per bridge. These are its limits."""

from itertools import compress

from resilopt.data.network.arrays import Flags
from resilopt.models.common.limits import affordable
from resilopt.models.common.method import MethodOutcome
from resilopt.models.retrofit.inputs import RetrofitInputs


def unaffordable(inputs: RetrofitInputs) -> MethodOutcome[Flags] | None:
    """The outcome where the bridges forced in already cost too much."""
    if affordable(inputs.cost, inputs.included, inputs.budget):
        return None
    note = f"The bridges in include cost {inputs.cost @ inputs.included:,.10g}. Raise the budget, or include fewer."
    return MethodOutcome(None, infeasible=True, notes=[note])


def names(inputs: RetrofitInputs, flags: Flags) -> list[str]:
    return list(compress(inputs.road.bridge_ids, flags))


def violations(inputs: RetrofitInputs, chosen: Flags) -> list[str]:
    budget = inputs.settings.budget
    found = [f"Bridge {name} is in include but left out." for name in names(inputs, inputs.included & ~chosen)]
    found += [f"Bridge {name} is in exclude but retrofitted." for name in names(inputs, inputs.excluded & chosen)]
    if not affordable(inputs.cost, chosen, budget):
        found.append(f"The plan costs {inputs.cost @ chosen:,.10g}, over the budget of {budget:,.10g}.")
    return found
