"""Testing what a solver claims, a bound or infeasibility, against plans whose true value is known."""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, NamedTuple

from resilopt.models.common.method import MethodOutcome, PlanT, Score
from resilopt.models.common.status import beats
from resilopt.solvers import Run
from resilopt.solvers.external import options_without_presolve
from resilopt.solvers.result import Sense

# Without presolve, infeasibility can be far harder to prove. A claim that no plan contradicts is given this many
# seconds, or this multiple of the time so far, to be overturned.
_CONFIRMING_SECONDS, _CONFIRMING_MULTIPLE = 10.0, 3.0


class Scored(NamedTuple, Generic[PlanT]):
    outcome: MethodOutcome[PlanT]
    score: Score

    @property
    def value(self) -> float | None:
        """The plan's true value, if it keeps to the limits."""
        return None if self.score.violations else self.score.objective


def cross_checked(
    solve: Callable[[Run], Scored[PlanT]], heuristic: Scored[PlanT] | None, sense: Sense, run: Run
) -> Scored[PlanT]:
    """Solve, and solve again without presolve if the answer is infeasible or a known plan contradicts it.

    A claim that is still contradicted is withdrawn, and the best known plan is returned. `heuristic` is None for a
    user's edited model, whose own rows may truly limit it: then only infeasibility is put to the test.
    """
    first = solve(run)
    known = [each for each in (first, heuristic) if each is not None and each.value is not None]
    contradicted = heuristic is not None and _contradicted(first, known, sense)
    if not contradicted and not first.outcome.infeasible:
        return first
    last = first
    if (options := options_without_presolve(run.solver)) and not run.world.any(run.stopped):
        again = (
            run.within() if contradicted else run.within(max(_CONFIRMING_SECONDS, _CONFIRMING_MULTIPLE * run.elapsed))
        )
        last = solve(again.with_solver_options(options))
        known = [last, *known] if last.value is not None else known
    if not known:
        return last if last.outcome.infeasible or last.score.violations else first
    sign = -1.0 if sense == "maximize" else 1.0
    best = min(known, key=lambda each: sign * (each.value or 0.0))
    if last is first or _contradicted(last, known, sense):
        note = "The solver's answer was contradicted by the true value of a plan, so no bound is given."
        return best._replace(outcome=replace(best.outcome, bound=None, notes=(*best.outcome.notes, note)))
    best = last if last.value is not None and not beats(sense, best.value, last.value) else best
    note = "The solver's first answer was wrong, so the model was solved again without presolve."
    return best._replace(outcome=replace(best.outcome, bound=last.outcome.bound, notes=(*best.outcome.notes, note)))


def _contradicted(answer: Scored[PlanT], known: list[Scored[PlanT]], sense: Sense) -> bool:
    if answer.outcome.infeasible or answer.score.violations:
        return bool(known)
    return any(beats(sense, each.value, answer.outcome.bound) for each in known)
