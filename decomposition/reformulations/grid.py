"""A point as a weighted mean of a grid's vertices, kept to one cell by logarithmically many binaries."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import pyomo.environ as pyo

from resilopt.solvers.errors import UsageError

Axis = Sequence[float]


def require_empty(block: pyo.Block) -> None:
    if block.is_indexed():
        raise UsageError(f"Block {block.name!r} is indexed. Give each reformulation one of its members.")
    if next(block.component_objects(descend_into=False), None) is not None:
        raise UsageError(f"Block {block.name!r} is not empty. Give each reformulation a new pyo.Block of its own.")
    if block.parent_block() is None:
        raise UsageError("The block is not part of a model. Assign it first, as in model.part = pyo.Block().")


def add_weights(block: pyo.Block, point: Sequence[Any], axes: Sequence[Axis], function: Callable[..., float]) -> Any:
    """Σ weight = 1;  point = Σ weight·vertex;  value = Σ weight·function(vertex). Return `value`."""
    places = list(product(*(range(len(axis)) for axis in axes)))
    vertices = [[float(axis[step]) for axis, step in zip(axes, place, strict=True)] for place in places]
    heights = [_height(block, function, vertex) for vertex in vertices]
    block.weight = pyo.Var(places, bounds=(0, 1))
    block.value = pyo.Var(bounds=(min(heights), max(heights)))

    def mean(numbers: Sequence[float]) -> Any:
        return sum(number * block.weight[place] for number, place in zip(numbers, places, strict=True))

    block.weights_sum_to_one = pyo.Constraint(expr=sum(block.weight.values()) == 1)
    block.position = pyo.Constraint(
        range(len(axes)), rule=lambda _, axis: mean([vertex[axis] for vertex in vertices]) == point[axis]
    )
    block.height = pyo.Constraint(expr=block.value == mean(heights))
    return block.value


def keep_in_one_cell(block: pyo.Block, axes: Sequence[Axis]) -> None:
    """Along each axis only two neighbouring grid lines carry weight.

    The segments are numbered in Gray code, in which neighbours differ in one bit. A line may carry weight only
    if, for every bit, a segment next to it agrees with that bit's binary.
    """
    bits = [(axis, bit) for axis, lines in enumerate(axes) for bit in range((len(lines) - 2).bit_length())]
    block.segment_bit = pyo.Var(bits, domain=pyo.Binary)

    def weight_needing(axis: int, bit: int, state: int) -> Any:
        last = len(axes[axis]) - 2
        lines = {
            line
            for line in range(last + 2)
            if all(_gray(segment) >> bit & 1 == state for segment in (max(line - 1, 0), min(line, last)))
        }
        return weight_where(block, lambda place: place[axis] in lines)

    block.bit_set = pyo.Constraint(bits, rule=lambda _, a, b: weight_needing(a, b, 1) <= block.segment_bit[a, b])
    block.bit_clear = pyo.Constraint(bits, rule=lambda _, a, b: weight_needing(a, b, 0) <= 1 - block.segment_bit[a, b])


def weight_where(block: pyo.Block, chosen: Callable[[tuple[int, ...]], bool]) -> Any:
    """The total weight of the vertices whose place in the grid is chosen."""
    return sum(w for place, w in block.weight.items() if chosen(place if isinstance(place, tuple) else (place,)))


def _gray(number: int) -> int:
    return number ^ (number >> 1)


def _height(block: pyo.Block, function: Callable[..., float], vertex: list[float]) -> float:
    try:
        height = function(*vertex)
    except (ArithmeticError, ValueError):
        height = float("nan")
    if isinstance(height, complex) or not abs(float(height)) < 1e15:  # the root of a negative number is complex
        raise UsageError(f"{block.name}: the function has no finite value at {vertex}. Move that breakpoint.")
    return float(height)
