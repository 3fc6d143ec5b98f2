"""Sorting within kernels, where `np.argsort` takes a second to compile."""

from resilopt.data.network.arrays import Floats, Ints
from resilopt.kernels import kernel


@kernel
def sort_by(keys: Floats, items: Ints, count: int) -> None:
    """Shell's sort of the first `count` items, in place, by rising `keys[item]`."""
    gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for last in range(gap, count):
            item, place = items[last], last
            key = keys[item]
            while place >= gap and keys[items[place - gap]] > key:
                items[place] = items[place - gap]
                place -= gap
            items[place] = item
        gap //= 3
