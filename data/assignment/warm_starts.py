"""The origin flows of recent states, from which like states are assigned."""

import numpy as np

from resilopt.data.network.arrays import Floats

_MOST_STATES, _MOST_BYTES = 128, 200e6


class WarmStarts:
    """When it is full, the flows that have gone unused the longest give way."""

    def __init__(self, links: int) -> None:
        self._flows: list[Floats] = []
        self._shares, self._used = np.ones((_MOST_STATES, links)), np.zeros(_MOST_STATES, np.int64)
        self._varying, self._clock = np.zeros(links, dtype=bool), 0

    def nearest(self, share: Floats) -> Floats | None:
        """The flows of the most similar state; among equals, of the one used last."""
        if not self._flows:
            return None
        place = int(np.lexsort((-self._used[: len(self._flows)], self._distances(share)))[0])
        self._touch(place)
        return self._flows[place]

    def keep(self, share: Floats, flows: Floats) -> None:
        self._varying |= share != 1
        count, same = len(self._flows), np.flatnonzero(self._distances(share) == 0)
        if len(same):
            place = int(same[0])
        elif count < min(_MOST_STATES, max(2, _MOST_BYTES // max(flows.nbytes, 1))):
            place = count
        else:
            place = int(self._used[:count].argmin())
        self._flows[place : place + 1], self._shares[place] = [flows], share
        self._touch(place)

    def _distances(self, share: Floats) -> Floats:
        """Over the links that any state kept has damaged. The others add the same to all."""
        links = np.flatnonzero(self._varying)
        return np.asarray(np.abs(self._shares[: len(self._flows), links] - share[links]).sum(axis=1))

    def _touch(self, place: int) -> None:
        self._used[place] = self._clock = self._clock + 1
