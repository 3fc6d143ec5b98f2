"""How the scenarios' values combine into one."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy.sparse import csr_array

from resilopt.solvers import UsageError
from resilopt.solvers.solution import Floats

if TYPE_CHECKING:
    from resilopt.solvers.resolvable import Indices, Resolvable


@dataclass(frozen=True)
class CVaR:
    """(1 − weight)·mean + weight·(mean of the worst 1 − alpha of the probability), for either sense.

    Args:
        alpha: The share of the probability that is not in the tail, from 0 to under 1.
        weight: The tail's weight against the mean, from 0 to 1.

    Raises:
        UsageError: One of them is out of range.
    """

    alpha: float = 0.95
    weight: float = 1.0

    def __post_init__(self) -> None:
        if not (0 <= self.alpha < 1 and 0 <= self.weight <= 1):
            raise UsageError(f"{self} needs 0 ≤ alpha < 1 and 0 ≤ weight ≤ 1. For alpha = 1, use 'worst-case'.")


Criterion = Literal["expectation", "worst-case"] | CVaR


def risk_weights(criterion: Criterion, losses: Floats, probabilities: Floats) -> Floats:
    """Weights q with criterion(losses) = q·losses, and criterion(other) ≥ q·other for any other losses."""
    if criterion == "expectation":
        return probabilities
    tail = np.zeros(len(losses))
    if not isinstance(criterion, CVaR):
        tail[np.argmax(losses)] = 1.0
        return tail
    worst_first = np.argsort(-losses, kind="stable")
    covered = np.minimum(np.cumsum(probabilities[worst_first]) / (1 - criterion.alpha), 1.0)
    tail[worst_first] = np.diff(covered, prepend=0.0)
    return (1 - criterion.weight) * probabilities + criterion.weight * tail


def combined_loss(criterion: Criterion, losses: Floats, probabilities: Floats) -> float:
    """The criterion's value. A loss of −∞ stands for an unknown bound, and matters only if it has weight."""
    weights = risk_weights(criterion, losses, probabilities)
    return float(weights[weights > 0] @ losses[weights > 0])


def add_losses(solver: "Resolvable", criterion: Criterion, probabilities: Floats) -> "Indices":
    """Append a free column per loss, and add their criterion to the objective.

    Worst case: min t with loss ≤ t. CVaR: min t + Σ p·excess / (1 − α) with loss ≤ t + excess.
    """
    count = len(probabilities)
    weight = criterion.weight if isinstance(criterion, CVaR) else float(criterion == "worst-case")
    losses = solver.add_columns((1 - weight) * probabilities, -np.inf, np.inf)
    if weight:
        terms = [losses, np.repeat(solver.add_columns([weight], -np.inf, np.inf), count)]
        if isinstance(criterion, CVaR):
            terms.append(solver.add_columns(weight * probabilities / (1 - criterion.alpha), 0, np.inf))
        signs = np.tile([1.0, -1.0, -1.0][: len(terms)], count)
        entries = (signs, np.column_stack(terms).ravel(), np.arange(count + 1) * len(terms))
        solver.add_rows(csr_array(entries, shape=(count, solver.column_count)), upper=0)
    return losses
