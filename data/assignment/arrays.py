"""The arrays that the compiled assignment works on. An arc is one direction of a link."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resilopt.data.network.arrays import Floats, Ints

# Unsigned, so that numba does not check each index for counting from the end.
Indices = NDArray[np.uint32]


class Costs(NamedTuple):
    """An arc costs free + delay·(flow / capacity)^power, and is closed at capacity 0."""

    free: Floats
    delay: Floats
    power: Floats
    capacity: Floats


class Trips(NamedTuple):
    """Pairs, grouped by origin. A pair's travellers may give up, at its `penalty`; that is infinite where not."""

    origin: Ints
    destination: Ints
    demand: Floats
    penalty: Floats


class TripTable(NamedTuple):
    """`Trips` with a row per origin and a column per destination. All finite penalties are the same.

    Pair w is at `row[w]` and `column[w]`. Origin flows have a row per origin too. Their columns are the arcs, and
    then two dummy arcs for each destination: first those of the trips that arrive, then those of the trips given up.
    """

    origins: Ints
    destinations: Ints
    demand: Floats
    penalty: Floats
    row: Ints
    column: Ints


class BackwardStar(NamedTuple):
    """The arcs that enter node n are `entering[first[n] : first[n + 1]]`."""

    tail: Indices
    head: Indices
    first: Indices
    entering: Indices


class Loads(NamedTuple):
    """By arc, dummy arcs included: the flow of all origins and the background, its cost, and the cost's slope."""

    flow: Floats
    cost: Floats
    slope: Floats


class Segments(NamedTuple):
    """Paired alternative segments: two ways between the same nodes.

    Segment s has the arcs `arcs[start[s] : start[s + 1]]`, and segments 2k and 2k + 1 form PAS k. The origins that use
    it are a linked list: `origin[u]` for u = `user[k]`, `later[u]`, and so on until −1. `weight` is about their flow.
    """

    start: Ints
    arcs: Indices
    weight: Floats
    user: Ints
    later: Ints
    origin: Ints
