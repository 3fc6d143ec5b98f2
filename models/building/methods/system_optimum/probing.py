"""Narrowing a box by trial: suppose a flow lies at one end of its range, and cut that end off if propagation fails."""

from resilopt.data.network.arrays import Floats
from resilopt.kernels import kernel
from resilopt.models.building.conservation import LEAST, MOST, NET
from resilopt.models.building.methods.system_optimum.propagation import Rules, Scratch, propagate, size_of

_NARROW = 0.05  # people
_SAME_WIDTH = 1e-5
_WORTH_REPEATING = 0.3  # of the box's size, gained in one pass


@kernel
def probe(rules: Rules, box: Floats, cutoff: float, scratch: Scratch) -> bool:
    """As `propagate`, but stronger."""
    if not propagate(rules, box, cutoff, scratch):
        return False
    while True:
        before = size_of(box)
        for edge in range(len(rules.edges.risk) - 1, -1, -1):
            if _has_twin(rules, box, edge):
                continue
            for move in range(2 * edge, 2 * edge + 2):
                for row in (MOST, NET):
                    if not _probe_end(rules, box, cutoff, scratch, row, move):
                        return False
            if not _try_halves(rules, box, cutoff, scratch, 2 * edge):
                return False
        if before - size_of(box) <= _WORTH_REPEATING * abs(before) + _NARROW:
            return True


@kernel
def _has_twin(rules: Rules, box: Floats, edge: int) -> bool:
    """Whether a later edge's net flow has as wide a range.

    Along a corridor the net flows differ by constants, so trying one tries them all.
    """
    edges, width = rules.edges, box[NET, 2 * edge] + box[NET, 2 * edge + 1]
    if edges.crowding[edge] > 0:
        for other in range(edge + 1, len(edges.risk)):
            if abs(box[NET, 2 * other] + box[NET, 2 * other + 1] - width) < _SAME_WIDTH:
                return True
    return False


@kernel
def _probe_end(rules: Rules, box: Floats, cutoff: float, scratch: Scratch, row: int, move: int) -> bool:
    """Lower the move's NET flow, or the part of its MOST that needs people going the other way."""
    share = 0.125 if row == NET else 0.3
    while True:
        floor = -box[NET, move ^ 1] if row == NET else max(box[LEAST, move], box[NET, move])
        if box[row, move] - floor < (_NARROW if row == NET else 4 * _NARROW):
            return True
        cut, trial = box[row, move] - share * (box[row, move] - floor), box.copy()
        if row == NET:
            trial[NET, move ^ 1] = -cut
        else:
            trial[LEAST, move] = cut
        if propagate(rules, trial, cutoff, scratch):
            return True
        box[row, move], share = cut, 0.3
        if not propagate(rules, box, cutoff, scratch):
            return False


@kernel
def _try_halves(rules: Rules, box: Floats, cutoff: float, scratch: Scratch, move: int) -> bool:
    """Keep what holds in both halves of the net flow's range. False if both are empty."""
    if box[NET, move] + box[NET, move ^ 1] < _NARROW:
        return True
    middle = (box[NET, move] - box[NET, move ^ 1]) / 2
    low, high = box.copy(), box.copy()
    low[NET, move], high[NET, move ^ 1] = middle, -middle
    has_low, has_high = propagate(rules, low, cutoff, scratch), propagate(rules, high, cutoff, scratch)
    if not (has_low or has_high):
        return False
    low = low if has_low else high
    high = high if has_high else low
    for column in range(box.shape[1]):
        box[LEAST, column] = min(low[LEAST, column], high[LEAST, column])
        box[MOST, column] = max(low[MOST, column], high[MOST, column])
        box[NET, column] = max(low[NET, column], high[NET, column])
    return True
