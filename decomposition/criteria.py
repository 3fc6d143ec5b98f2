"""How the scenarios' values combine into one."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from resilopt.solvers import UsageError
from resilopt.solvers.solution import Floats


@dataclass(frozen=True)
class CVaR:
    """(1 − weight)·mean + weight·(mean of the worst 1 − alpha of the probability), for either sense."""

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
