"""The explicit model of the choice of option, by the solver alone."""

from resilopt.models.common.method import MethodOutcome
from resilopt.models.common.retrofit_choice import choice_in
from resilopt.models.relief_network import model
from resilopt.models.relief_network.inputs import ReliefInputs
from resilopt.models.relief_network.methods.auto import hopeless
from resilopt.models.relief_network.plan import ReliefPlan, with_states
from resilopt.models.relief_network.states import BridgeStates
from resilopt.models.relief_network.tree import listed_states
from resilopt.solvers import Run, Status, UsageError, solve_model


def every_state(inputs: ReliefInputs, run: Run) -> BridgeStates:
    states = listed_states(inputs, run, must=True) if inputs.settings.states in ("auto", "all") else None
    if states is None:
        raise UsageError("The explicit model needs states = all. Use method auto, or `failed` for one state's model.")
    return states


def solve(inputs: ReliefInputs, run: Run) -> MethodOutcome[ReliefPlan]:
    """Building needs the states solved, and that counts against the time limit too."""
    if refusal := hopeless(inputs, run):
        return refusal
    states = every_state(inputs, run)
    if states.unsolved.any():
        return MethodOutcome(None)
    with run.building():
        built = model.build(inputs, states)
    solution = solve_model(built, run, report=True)
    if (option := run.world.broadcast(choice_in(built) if solution.found else None)) is None:
        return MethodOutcome(None, solution.bound, infeasible=solution.status == Status.INFEASIBLE)
    return MethodOutcome(with_states(inputs, option, states, run), solution.bound)
