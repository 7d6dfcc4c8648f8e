"""Finds the settings of a shared radio that have no effect, and the nodes that it can never serve."""

from collections.abc import Iterator

from motebed.nodes.common.battery import Energy
from motebed.nodes.common.workload import Workload
from motebed.scenario.model import Scenario
from motebed.scenario.notices.written import Written
from motebed.scenario.plan import NodePlan, Plan
from motebed.scenario.reading.document import KeyPath
from motebed.topologies.radio.channel import Disc, Radio
from motebed.topologies.radio.lora_frames import LARGEST_PAYLOAD, SPREADING_FACTORS
from motebed.topologies.radio.medium import Troubles
from motebed.topologies.radio.reach import highest_factor, range_of, unreached
from motebed.topologies.radio.space import Space

_PER_MESSAGE = "message", "retransmission", "gacoap"


def channel_notices(plan: Plan, scenario: Scenario, written: Written) -> Iterator[str]:
    yield from _empty(plan, scenario, written)
    stranded = {
        name
        for channel, radios in plan.network.channels.items()
        for name in unreached(Space(channel, radios, plan.seeds), Troubles(), 0.0)
    }
    for group, node in {node.group: node for node in plan.nodes}.items():
        path, radio = ("nodes", group), node.host.radio
        yield from _energy(node, path, written)
        if radio is None:
            continue
        yield from _waypoints(radio, plan, path, written)
        if far := [name for name in plan.members(group) if name in stranded]:
            yield written.notice((*path, "position"), _out_of_range(far, radio))
        if radio.channel.kind == "lora":
            yield from _on_lora(node, radio, path, written)


def _empty(plan: Plan, scenario: Scenario, written: Written) -> Iterator[str]:
    # Another run of a sweep may have nodes on it.
    deciders = (("nodes", group, key) for group in scenario.nodes for key in ("channel", "count"))
    if not scenario.channels or written.document.left_out or any(map(written.varies, deciders)):
        return
    used = {channel.name for channel in plan.network.channels}
    for name in (name for name in scenario.channels if name not in used):
        yield written.notice(("channels", name), f"has no node. Give one `channel: {name}`")


def _energy(node: NodePlan, path: KeyPath, written: Written) -> Iterator[str]:
    if written.varies((*path, "channel")):
        return
    why = "on a channel, where the charge follows from the time on the air. Set `sending`"
    keys, why = (_PER_MESSAGE, why) if node.host.radio else (("sending",), "without a `channel`")
    for key in keys if isinstance(getattr(node.settings, "energy", None), Energy) else ():
        if written.at((*path, "energy", key)) is not None:
            yield written.notice((*path, "energy", key), f"has no effect {why}")


def _waypoints(radio: Radio, plan: Plan, path: KeyPath, written: Written) -> Iterator[str]:
    end = plan.duration + plan.drain
    for position, (time, _) in enumerate(radio.waypoints):
        if time > end:
            text = f"has one at {time:g}s that is never reached, since the run ends by {end:g}s"
            yield written.document.notice(
                (*path, "waypoints", position), f"nodes.{path[-1]}.waypoints {text}"
            )
            return


def _out_of_range(far: list[str], radio: Radio) -> str:
    who = far[0] if len(far) == 1 else f"{far[0]} and {len(far) - 1:,} more"
    reach = range_of(radio.channel, highest_factor(radio))
    how = "with no path to a gateway" if radio.channel.mesh else "out of every gateway's range"
    seed = ", with the first seed" if isinstance(radio.place, Disc) else ""
    return f"leaves {who} {how} at the start{seed}. A radio reaches {reach:,.0f} m"


def _on_lora(node: NodePlan, radio: Radio, path: KeyPath, written: Written) -> Iterator[str]:
    factor = radio.spreading_factor or SPREADING_FACTORS[0]
    if isinstance(node.settings, Workload) and node.settings.size > (most := LARGEST_PAYLOAD[factor]):
        text = (
            f"never fits a LoRa frame, which holds {most} bytes with the headers at spreading factor {factor}"
        )
        yield written.notice((*path, "size"), text)
    if node.role.uses_tcp:
        text = "puts TCP on LoRa, where an answer must wait for the node's next packet, so little will arrive"
        yield written.notice((*path, "channel"), text)
