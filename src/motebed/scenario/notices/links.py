"""Finds a link's values that have no effect, or not the one that is written."""

from collections.abc import Iterator, Sequence

from motebed.quantities import TIME
from motebed.scenario.notices.traces import keys_given
from motebed.scenario.notices.written import SIDES, VALUES, Written, WrittenLink
from motebed.scenario.plan import Plan
from motebed.topologies.curves import Constant
from motebed.topologies.link import MTU, UNLIMITED


def link_notices(links: Sequence[WrittenLink], written: Written) -> Iterator[str]:
    for link in links:
        if link.links:
            for check in (_overridden, _late_steps, _idle_queues, _idle_icmp, _clipped_jitter):
                yield from check(link, written)
        elif link.path == ("topology", "link") and not written.varies(("topology",)):
            yield written.notice(
                link.path,
                "has no effect: it is for links between switches, and there is none. "
                "A node's own `link` shapes its access link",
            )


def _overridden(link: WrittenLink, written: Written) -> Iterator[str]:
    for key in VALUES:
        path = (*link.path, key)
        if written.at(path) is None:
            continue
        if all(key in keys_given((*link.path, side), written) for side in SIDES):
            yield written.notice(path, "has no effect: both `up` and `down` override it")
        elif link.overriders and all(own and key in keys_given(own, written) for own in link.overriders):
            yield written.notice(path, f"has no effect: every link between switches has a {key} of its own")


def _late_steps(link: WrittenLink, written: Written) -> Iterator[str]:
    for part in filter(written.at, link.parts):
        for key in VALUES:
            path = (*part, key, "steps")
            steps = written.at(path) or ()
            if late := [time for time, _ in steps if TIME.parse(time) >= link.lasts]:
                holder = "fault, from whose start they count," if link.path[0] == "faults" else "run"
                yield written.notice(
                    path, f"from {late[0]} on are never reached: the {holder} lasts at most {link.lasts:g}s"
                )


def _idle_queues(link: WrittenLink, written: Written) -> Iterator[str]:
    for part in link.parts:
        path = (*part, "queue")
        if written.at(path) is None:
            continue
        # A degrade's `up` may be either direction of the planned link.
        sides = SIDES if part == link.path or link.path[0] == "faults" else (str(part[-1]),)
        phases = (phase for each in link.links for side in sides for phase in getattr(each, side).phases)
        if all(phase.queue is None or phase.rate == UNLIMITED for phase in phases):
            yield written.notice(path, "has no effect: a queue only fills behind a `rate`")


def _idle_icmp(link: WrittenLink, written: Written) -> Iterator[str]:
    for path in filter(written.at, ((*part, "icmp") for part in link.parts)):
        phases = (phase for each in link.links for side in (each.up, each.down) for phase in side.phases)
        if all(phase.mtu == MTU for phase in phases):
            yield written.notice(path, f"has no effect without an `mtu` below {MTU}")


def _clipped_jitter(link: WrittenLink, written: Written) -> Iterator[str]:
    for part in link.parts:
        path = (*part, "jitter")
        jitter = written.at(path)
        if not isinstance(jitter, str):
            continue
        amount = Constant(TIME.parse(jitter))
        phases = (phase for each in link.links for side in (each.up, each.down) for phase in side.phases)
        if any(
            phase.jitter == amount and isinstance(phase.delay, Constant) and phase.delay.value < amount.value
            for phase in phases
        ):
            yield written.notice(
                path,
                "is more than the delay. No packet's delay falls below 0, "
                "so the spread is smaller and the mean delay larger than written",
            )


def nat_notices(plan: Plan, written: Written) -> Iterator[str]:
    for node in {node.group: node for node in plan.nodes if node.host.nat}.values():
        if node.role.serves:
            text = (
                f"keeps every client out of {node.group!r}: a NAT lets in only answers to what its node sends"
            )
            yield written.notice(("nodes", node.group, "link", "nat"), text)
