"""Chooses the next hop on an 802.15.4 channel: a gateway, or in a mesh the next radio on a least-cost path.

No routing protocol runs. Paths are worked out again when a hop has failed for a dead or distant radio, when a
relay comes back, and each second while anything moves.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from heapq import heappop, heappush
from itertools import count, product

from motebed.topologies.radio.medium import Troubles
from motebed.topologies.radio.space import Space, Station

_WHILE_MOVING = 1.0


class Routes:
    def __init__(self, space: Space, troubles: Troubles) -> None:
        self._space = space
        self._returns: list[float] = []
        self._last_move = max(station.track.times[-1] for station in space.nodes.values())
        self._parents: dict[Station, Station] = {}
        self._good_until = -math.inf
        self.revise(troubles)

    def revise(self, troubles: Troubles) -> None:
        """Takes the relays' halts. A return is known at once, and a death only when a hop fails."""
        self._halts = troubles.halts
        returns = sorted({end for periods in troubles.halts.values() for end in periods.ends} - {math.inf})
        if returns != self._returns:
            self._returns = returns
            self.forget()

    def is_halted(self, station: Station, now: float) -> bool:
        periods = self._halts.get(station.name)
        return periods is not None and periods.touch(now, now)

    def forget(self) -> None:
        self._good_until = -math.inf

    def path(self, node: Station, now: float) -> list[Station]:
        """Returns the radios from a node to its gateway. It is empty where a mesh has no way."""
        if not self._space.channel.mesh:
            return [node, self._space.nearest_gateway(node, now)]
        if now >= self._good_until:
            self._plan(now)
        path = [node] if node in self._parents else []
        while path and not path[-1].is_gateway:
            path.append(self._parents[path[-1]])
        return path

    def _plan(self, now: float) -> None:
        """Runs Dijkstra's algorithm from all gateways. A hop costs 1, and a long one up to 1.1."""
        space, order = self._space, count()
        reach = space.channel.range_for(space.channel.sensitivity)
        points = {station: station.track.at(now) for station in (*space.gateways, *space.nodes.values())}
        cells: defaultdict[tuple[float, float], dict[Station, None]] = defaultdict(dict)
        for station in space.nodes.values():
            cells[points[station][0] // reach, points[station][1] // reach][station] = None
        costs: dict[Station, float] = {}
        frontier = [(0.0, next(order), gateway) for gateway in space.gateways]
        self._parents = {}
        while frontier:
            cost, _, here = heappop(frontier)
            column, row = points[here][0] // reach, points[here][1] // reach
            if not here.is_gateway and (cells[column, row].pop(here, True) or self.is_halted(here, now)):
                continue
            for across, down in product((-1, 0, 1), repeat=2):
                for there in cells.get((column + across, row + down), ()):
                    distance = math.dist(points[here], points[there])
                    total = cost + 1 + (distance / reach) ** 2 / 10
                    if distance <= reach and total < costs.get(there, math.inf):
                        costs[there], self._parents[there] = total, here
                        heappush(frontier, (total, next(order), there))
        following = self._returns[bisect_right(self._returns, now) :][:1]
        # A second from this packet would tie with a periodic sender's next, and rounding would decide.
        next_tick = (now // _WHILE_MOVING + 1) * _WHILE_MOVING
        self._good_until = min([*following, next_tick if now < self._last_move else math.inf])
