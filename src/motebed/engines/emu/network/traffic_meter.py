"""Records what each host has sent and received, from its interface's counters."""

import operator
from collections.abc import Callable

from motebed.engines.base import traffic_record
from motebed.engines.emu.network import host_stack
from motebed.engines.emu.network.fabric import Fabric
from motebed.scenario.plan import Plan


class TrafficMeter:
    def __init__(
        self, plan: Plan, fabric: Fabric, write: Callable[[str], object], clock: Callable[[], float]
    ) -> None:
        self._fabric = fabric
        self._write = write
        self._clock = clock
        self._totals: dict[str, tuple[int, ...]] = {node.name: (0, 0, 0, 0) for node in plan.nodes}
        self._counted_at: float | None = None
        """When traffic was last counted in the drain."""

    def count(self, *, warmup: bool, only_if_any: bool = False) -> None:
        """Records each node's traffic since the last count. `only_if_any` leaves out the silent ones."""
        now = self._clock()
        for name, old in self._totals.items():
            new = self._totals[name] = host_stack.traffic_of(self._fabric.pid_in(name))
            if new != old or not only_if_any:
                counts = map(operator.sub, new, old)
                self._write(traffic_record(now, name, counts, warmup=warmup, since=self._counted_at))

    def count_in_drain(self) -> None:
        began = self._clock()
        self.count(warmup=False, only_if_any=True)
        self._counted_at = began

    def packets_sent(self) -> dict[str, int]:
        """Returns how many packets each node had sent in all at the last count."""
        return {name: packets for name, (packets, *_) in self._totals.items()}
