"""A binary heap on two arrays, for compiled shortest-path searches."""

from resilopt.data.network.arrays import Floats, Ints
from resilopt.kernels import kernel


@kernel(forceinline=True)
def push(keys: Floats, items: Ints, size: int, key: float, item: int) -> int:
    """Return the new size."""
    place = size
    while place > 0 and keys[(place - 1) >> 1] > key:
        parent = (place - 1) >> 1
        keys[place], items[place] = keys[parent], items[parent]
        place = parent
    keys[place], items[place] = key, item
    return size + 1


@kernel(forceinline=True)
def pop(keys: Floats, items: Ints, size: int) -> int:
    """Drop the least entry, at position 0, and return the new size."""
    size -= 1
    key, item, place, child = keys[size], items[size], 0, 1
    while child < size:
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= key:
            break
        keys[place], items[place] = keys[child], items[child]
        place, child = child, 2 * child + 1
    keys[place], items[place] = key, item
    return size
