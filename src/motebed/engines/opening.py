"""The ledger's first records: what is known of a run before it starts."""

import math
from collections.abc import Iterator

from motebed.controller.network.forwarding import hop_cost
from motebed.controller.policy import FailoverConfig
from motebed.nodes.role import OUTSIDE_ROLES
from motebed.results import ledger
from motebed.scenario.plan import Plan
from motebed.topologies.curves import Constant, Steps
from motebed.topologies.link import Profile


def opening_records(plan: Plan) -> Iterator[str]:
    network = plan.network
    yield ledger.encode(0.0, "run", format=ledger.FORMAT, duration=plan.duration, warmup=plan.warmup)
    for brokers in plan.overlays():
        yield ledger.encode(0.0, "overlay", nodes=brokers)
    if network.trunks:
        hops = [(a, b, hop_cost(profile)) for link in network.trunks for a, b, profile in link.directions()]
        switches = {host.name: host.switch for host in network.hosts}
        yield ledger.encode(0.0, "network_map", nodes=switches, links=hops)
    if outside := [node.name for node in plan.nodes if node.role_name in OUTSIDE_ROLES]:
        yield ledger.encode(0.0, "outside_nodes", nodes=outside)
    if isinstance(config := plan.nodes[-1].settings, FailoverConfig):
        # The last heartbeat before a death may still be on its way back.
        longest = round(config.policy.longest_silence + config.policy.heartbeat, 6)
        brokers = list(config.brokers)
        yield ledger.encode(0.0, "watched_brokers", of=plan.controller, nodes=brokers, duration=longest)
    for source, target, profile in network.directions():
        for since, until in _blackouts(profile, plan.duration + plan.drain):
            yield ledger.encode(0.0, "link_blackout", source=source, target=target, since=since, until=until)


def _blackouts(profile: Profile, end: float) -> Iterator[tuple[float, float | None]]:
    """Yields each spell in which it loses every packet. The last may have no end."""
    steps = (time for phase in profile.phases if isinstance(phase.loss, Steps) for time in phase.loss.times)
    since = math.inf
    for time in sorted(t for t in {0.0, *steps, *(start for start, _ in profile.later)} if t < end):
        loss = profile.at(time).loss
        if isinstance(loss, Constant | Steps) and loss.at(time) >= 1:
            since = min(since, time)
        elif since < time:
            yield since, time
            since = math.inf
    if since < math.inf:
        yield since, None
