import numpy as np

from resilopt.data.assignment import warm_starts
from resilopt.data.assignment.warm_starts import WarmStarts


def test_the_nearest_state_serves_and_the_least_used_gives_way(monkeypatch):
    monkeypatch.setattr(warm_starts, "_MOST_BYTES", 3 * 8)
    starts, states = WarmStarts(3), np.array([[1, 1, 1], [0, 1, 1], [0, 0, 1], [0, 0, 0]], dtype=float)
    assert starts.nearest(states[0]) is None
    for number in (0, 1, 2, 2):
        starts.keep(states[number], np.array([float(number)]))
    assert starts.nearest(np.array([1, 1, 0.0])) == 0
    starts.keep(states[3], np.array([3.0]))
    assert [starts.nearest(state)[0] for state in states[[0, 2, 3, 1]]] == [0, 2, 3, 2]
