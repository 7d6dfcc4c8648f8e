"""Holds what both engines do alike for a shared radio: making its model, and recording its totals."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from motebed.results import ledger
from motebed.scenario.plan import Plan
from motebed.seeds import Seeds
from motebed.topologies.radio.channel import Channel, Radio
from motebed.topologies.radio.lora import Lora
from motebed.topologies.radio.medium import Engine, Medium, P, Periods, Troubles
from motebed.topologies.radio.reach import unreached
from motebed.topologies.radio.setbacks import Setback
from motebed.topologies.radio.space import Space
from motebed.topologies.radio.wpan import Wpan


@dataclass(frozen=True)
class ChannelJob:
    """Holds all that a channel's model is made from."""

    channel: Channel
    radios: Mapping[str, Radio]
    troubles: Troubles
    seeds: Seeds
    warmup: float

    def medium(self, engine: Engine[P]) -> Medium[P]:
        space, random = (
            Space(self.channel, self.radios, self.seeds),
            self.seeds.stream("channel", self.channel.name),
        )
        if self.channel.kind == "802.15.4":
            return Wpan(space, self.troubles, engine, random, self.warmup)
        factors = {name: radio.spreading_factor for name, radio in self.radios.items()}
        return Lora(space, self.troubles, engine, random, self.warmup, factors)


def channel_jobs(plan: Plan) -> list[ChannelJob]:
    return [
        ChannelJob(channel, radios, _troubles(plan, channel, radios), plan.seeds, plan.warmup)
        for channel, radios in plan.network.channels.items()
    ]


def _troubles(plan: Plan, channel: Channel, radios: Mapping[str, Radio]) -> Troubles:
    halts: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    blackouts: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    cuts: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    for fault in plan.faults:
        is_cut = fault.traits.takes_links_down
        cut_off = radios.keys() & {link[0] for link in fault.links if is_cut}
        for name in cut_off | (radios.keys() & {*fault.programs}):
            halts[name].append((fault.start, fault.end))
        for name in cut_off:
            cuts[name].append((fault.start, fault.end))
        for name in radios.keys() & {*fault.hosts} if is_cut else ():
            blackouts[name].append((fault.start, fault.end))
    jams = Periods((fault.start, fault.end) for fault in plan.faults if channel.name in fault.channels)
    return Troubles(
        jams, *({name: Periods(each) for name, each in of.items()} for of in (halts, blackouts, cuts))
    )


def total_records(now: float, medium: Medium[P]) -> Iterator[str]:
    """Yields each node's airtime, collisions and setbacks. The gateways' bear the channel's name."""
    space = medium.space
    for name, stations in (
        *((name, [each]) for name, each in space.nodes.items()),
        (space.channel.name, space.gateways),
    ):
        values = {
            "airtime": round(sum(each.sending for each in stations), 6),
            "radio_listening": round(sum(each.listening for each in stations), 6),
            "collisions": sum(each.collisions for each in stations),
        }
        yield ledger.encode(now, "measured", node=name, values=values)
    yield from _setback_records(now, medium)


def _setback_records(now: float, medium: Medium[P]) -> Iterator[str]:
    """Yields when packets were lost or kept waiting, and which nodes were cut off, for the causes of loss."""
    spells: defaultdict[Setback, list[tuple[float, float | None, int]]] = defaultdict(list)
    for setback, own in medium.setbacks.spells.items():
        spells[setback] += ((round(each.since, 6), round(each.until, 6), each.packets) for each in own)
    for setback, since in medium.waiting():
        spells[setback].append((round(since, 6), None, 1))
    for (node, is_up, cause, why, is_loss), values in spells.items():
        what, how = "lost" if is_loss else "waited", "up" if is_up else "down"
        yield ledger.encode(
            now, "radio_setback", of=node, what=what, how=how, cause=cause, why=why, values=values
        )
    space, tried = medium.space, {each.node for each in spells if each.is_up and each.is_loss}
    unheard = [name for name, node in space.nodes.items() if name in tried and node not in medium.heard]
    stranded = unreached(space, medium.troubles, now)
    yield ledger.encode(now, "radio_reach", of=space.channel.name, nodes=stranded, values=unheard)
