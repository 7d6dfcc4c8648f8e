"""Tells one message's story in plain sentences, from the ledger and from the packets that concerned it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise

from motebed.experiments.viewer.history import Happening, History
from motebed.experiments.viewer.page_data import Step
from motebed.experiments.viewer.ways import Death, Traces, Ways
from motebed.experiments.viewer.wording import length_of, listed
from motebed.nodes.dissection.decoded import Decoded
from motebed.results.causes.cause import Cause
from motebed.results.ledger_reader import Record
from motebed.results.losses import Loss
from motebed.results.packet_log import ARRIVED

_MOST_RECEIVERS = 6
_MOST_HAPPENINGS = 12
_MOST_PACKETS = 60
_WITHOUT_FAULT = (Cause.LINK_LOSS, Cause.LINK_OVERFLOW, Cause.CORRUPTED, Cause.TOO_LARGE, Cause.REPLACED)
# At one instant a cause comes before what it brings about. Between these ranks lie the packets' numbers.
_BESIDE, _MADE, _HEARD, _LOST = -2.0, -1.0, 1e15, 2e15


@dataclass
class Story:
    headline: str
    steps: list[Step]
    deaths: list[tuple[Loss, Death]] = field(default_factory=list)


class Storyteller:
    def __init__(self, history: History, ways: Ways, *, has_packets: bool) -> None:
        self._has_packets = has_packets
        self._history = history
        self._ways = ways

    def tell(self, traces: Traces, losses: Sequence[Loss], only: str | None = None) -> Story:
        """Returns the story, of all the message's receivers or `only` of one. `losses` are the message's."""
        losses = [loss for loss in losses if only in (None, loss.receiver)]
        reached = [name for name in traces.receivers() if only in (None, name)]
        told = [*(loss.receiver for loss in losses), *reached][:_MOST_RECEIVERS]
        deaths = [(loss, self._ways.death(traces, loss)) for loss in losses]
        packets = self._ways.packets_for(traces, told)
        untold = len(packets) - _MOST_PACKETS
        if untold > 0:
            packets = [*packets[: _MOST_PACKETS // 2], *packets[-_MOST_PACKETS // 2 :]]
        ranked = [
            *self._of_records(traces, told),
            *(each for packet in packets for each in self._of_packet(packet, traces.message)),
            *self._of_deaths(deaths),
        ]
        last = max(step.time for _, step in ranked)
        beside = self._happenings(traces, packets, told, losses, last)
        ranked += [
            (_BESIDE, self._step(each.time, each.text, min(each.names, default=None))) for each in beside
        ]
        steps = [step for _, step in sorted(ranked, key=lambda each: (each[1].time, each[0]))]
        remarks = self._remarks(traces, untold, len(losses) + len(reached) - len(told))
        steps += [self._step(steps[-1].time, text, None) for text in remarks]
        return Story(_headline(traces, losses, reached), steps, deaths)

    def _remarks(self, traces: Traces, packets_left_out: int, receivers_left_out: int) -> Iterator[str]:
        if packets_left_out > 0:
            yield f"{packets_left_out:,} of its packets, from the middle of its story, are left out."
        if receivers_left_out > 0:
            yield f"Its way to {receivers_left_out:,} more receivers is left out."
        events = {record.event for record in traces.records}
        has_left = bool(events & {"received", "acknowledged"})
        if (
            self._has_packets
            and not traces.packets
            and "sent" in events
            and (has_left or "dropped" not in events)
        ):
            unsent = "" if has_left else "it never left its sender, or "
            unknown = "its packets cannot be told from others, as under TLS"
            yield f"No packet is known to carry it: {unsent}{unknown}."

    def _step(
        self, time: float, text: str, place: str | None, packet: int | None = None, *, is_loss: bool = False
    ) -> Step:
        return Step(time, text, self._history.places.get(place or ""), packet, is_loss)

    def _of_records(self, traces: Traces, told: Sequence[str]) -> Iterator[tuple[float, Step]]:
        sent, had_it = traces.sent, set()
        for record in traces.records:
            node, rank = record.node, _rank_of(record, traces.packets)
            match record.event:
                case "generated" if not sent or sent.t - record.t > 0.0005:
                    rank, text = _MADE, f"{node} made the message."
                case "sent" if record.to is None or record.to in told or record is sent:
                    rank, text = _MADE, _sending(record)
                case "retransmitted" if not traces.packets:
                    text = f"{node} sent it again."
                case "packet_lost" if not traces.packets:
                    text = f"A packet that carried it was lost: {record.why}."
                case "acknowledged":
                    text = f"{node} had its acknowledgement{_since(sent, record)}."
                case "received" if node in told:
                    again = " again, as a duplicate" if node in had_it else ""
                    text = f"{node} received it{again}{_since(sent, record)}."
                    had_it.add(node)
                case "dropped" if record.to is None or record.to in told:
                    whose = f" for {record.to or record.client}" if record.to or record.client else ""
                    text = f"{node} gave it up{whose}: {record.why}."
                case _:
                    continue
            yield rank, self._step(record.t, text, node)

    def _of_packet(self, packet: Decoded, message: str) -> Iterator[tuple[float, Step]]:
        record, label = packet.record, _label_of(packet, message)
        sender, target = record.path[0], packet.target or "everyone"
        if record.is_copy:
            text = f"The network made a copy of {label} on its way from {sender} to {target}."
        elif packet.is_retransmission:
            who = f"The TCP of {sender}" if packet.is_resent_by_tcp else sender
            text = f"{who} sent {label} to {target} again."
        else:
            text = f"{sender} sent {label} to {target}."
        by_way = f", by way of {listed(record.path[1:-1])}" if len(record.path) > 3 else ""
        if record.fate == ARRIVED:
            text += f" It arrived after {length_of(record.times[-1] - record.times[0])}{by_way}."
        elif record.fate == Cause.UNDER_WAY:
            text += " It was still on its way when the run ended."
        elif (ended := record.ended or record.times[-1]) - record.times[0] < 0.0005:
            text += f" That packet was lost: {record.why}."
        else:
            text += f" That packet was lost {length_of(ended - record.times[0])} later: {record.why}."
        is_loss = record.fate not in (ARRIVED, Cause.UNDER_WAY)
        yield packet.number, self._step(record.times[0], text, sender, packet.number, is_loss=is_loss)

    def _of_deaths(self, deaths: Sequence[tuple[Loss, Death]]) -> Iterator[tuple[float, Step]]:
        """Yields a step for each way in which it was lost, with all the receivers that lost it so."""
        alike: defaultdict[tuple[Death, str, str], list[str]] = defaultdict(list)
        for loss, death in deaths:
            alike[death, loss.cause, loss.why].append(loss.receiver)
        for (death, cause, why), receivers in islice(alike.items(), _MOST_RECEIVERS):
            text = f"{_ending(death, cause, receivers)} The cause is `{cause}`: {why}."
            yield _LOST, self._step(death.time, text, death.place, death.packet, is_loss=True)

    def _happenings(
        self, traces: Traces, packets: list[Decoded], told: list[str], losses: Sequence[Loss], last: float
    ) -> list[Happening]:
        """Returns the faults, decisions and changes of connection that bear on the message."""
        first = traces.records[0].t
        paths = [self._ways.planned(traces, name) for name in told]
        paths += [[*each.record.path, *filter(None, [each.record.towards])] for each in packets]
        names = {traces.sender, *(name for path in paths for name in path)}
        links = {ends for path in paths for hop in pairwise(path) for ends in (hop, hop[::-1])}
        near = [each for each in self._history.happenings if each.names & names or each.links & links]
        over = {each.fault: each.time for each in near if each.event == "fault_over"}
        faults = [each for each in near if each.event == "fault"]
        chosen = [each for each in faults if each.time <= first <= over.get(each.fault, first)]
        is_explained_by_fault = any(loss.cause not in _WITHOUT_FAULT for loss in losses)
        # A fault that is over may have left a client without its connection or its subscription.
        if is_explained_by_fault and not chosen:
            latest = [each for each in near if each.event in ("fault", "move") and each.time <= first][-1:]
            ends = (each for each in near if each.event == "fault_over" and each.time < first)
            chosen = [*latest, *(each for each in ends if latest and each.fault == latest[0].fault)]
        chosen += [each for each in near if first <= each.time <= last and each not in chosen]
        for name in dict.fromkeys([traces.sender, *told]):
            changes = self._history.of_nodes.get(name, [])
            before = [each for each in changes if each.time <= first][-1:]
            chosen += [each for each in before if each.event == "disconnected" or (losses and each.time > 0)]
            chosen += [each for each in changes if first < each.time <= last]
        # Of too many, the faults matter most.
        telling = sorted((each for each in chosen if each.text), key=lambda each: each.fault is None)
        return telling[:_MOST_HAPPENINGS]


def _ending(death: Death, cause: str, receivers: list[str]) -> str:
    missed = listed(receivers)
    where = f"between {death.place} and {death.towards}" if death.towards else f"at {death.place}"
    if cause in (Cause.UNDER_WAY, Cause.UNKNOWN, Cause.UNTRACKED) or not death.is_certain:
        return f"It was last seen {where}, and is not known to have reached {missed}."
    if receivers == [death.place] and not death.towards:
        return f"It got to the host of {missed}, but never to its program."
    return f"It was lost {where}, and never reached {missed}."


def _rank_of(record: Record, packets: Sequence[Decoded]) -> float:
    """Ranks what a node records just behind the packet that it has just been given."""
    own = (each for each in packets if each.record.path[-1] == record.node)
    return max((each.number + 0.5 for each in own if each.record.times[-1] == record.t), default=_HEARD)


def _label_of(packet: Decoded, message: str) -> str:
    """Returns the label of that part of a packet which concerns the message."""
    own = [unit.label for unit in packet.units if message in (*unit.carries, *unit.answers)]
    return f"[{own[-1] if own and 'fragment' not in packet.label else packet.label}]"


def _since(sent: Record | None, record: Record) -> str:
    return f", {length_of(record.t - sent.t)} after it was sent" if sent else ""


def _sending(record: Record) -> str:
    where = f"for {record.to}" if record.to else f"for the topic {record.topic} at {record.broker}"
    # Where `ack` is false, the ledger may simply not follow the acknowledgement.
    wish = ", and asked for an acknowledgement" if record.ack else ""
    return f"{record.node} handed the message to its protocol, {where}{wish}."


def _headline(traces: Traces, losses: Sequence[Loss], reached: Sequence[str]) -> str:
    name = traces.message + (f" ({traces.sent.name})" if traces.sent and traces.sent.name else "")
    missed = listed([loss.receiver for loss in losses])
    if losses and reached:
        return f"{name} reached {listed(reached)}, but never {missed}."
    if losses:
        return f"{name} never reached {missed}."
    if reached:
        return f"{name} reached {listed(reached)}."
    if not traces.sent:
        return f"{name} was made, but never sent."
    return f"{name} arrived nowhere, but does not count as lost: {traces.why_not_owed}."
