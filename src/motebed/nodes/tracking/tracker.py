"""Defines `Tracker`, which an engine hands the tracked nodes' packets and some of the ledger's records."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import msgspec

from motebed.fault_kinds import FAULT_KINDS, Effect
from motebed.installed import plugins
from motebed.nodes.node import RunInfo
from motebed.nodes.plugin import resolved
from motebed.nodes.tracking.flows import Flows
from motebed.nodes.tracking.journal import Journal
from motebed.nodes.tracking.matching import Arrival
from motebed.nodes.tracking.packets import Packet
from motebed.nodes.tracking.settings import Track
from motebed.nodes.tracking.tracked_node import TrackedNode
from motebed.results.sightings import Sighting
from motebed.topics import fill_name

Facts = dict[str, Any]
_MOST_SENTENCES = 12

CONCERNS = re.compile(
    r'"event":"(printed|sighted|wants|subscribed|fault|fault_over|program_exited|resolved)"|"exit_status":'
)
"""Finds the lines of the ledger that `Tracker.record` needs."""


def _shortened(sentences: list[str]) -> list[str]:
    """Cuts the list short, since each node of a fleet may have the same to say."""
    if len(sentences) <= _MOST_SENTENCES:
        return sentences
    return [*sentences[:_MOST_SENTENCES], "there is more of this kind to say about other tracked nodes"]


class Tracker:
    """Follows every tracked node of a run. Hand it everything in order of time."""

    def __init__(
        self, run_info: RunInfo, tracked: Mapping[str, Track], write: Callable[[str], object]
    ) -> None:
        self._journal = journal = Journal(run_info, tracked, write)
        recognisers = [resolved(decoder) for each in plugins() for decoder in each.plugin.decoders]
        self._nodes = {
            name: TrackedNode(name, track, run_info.groups.get(track.to or "") or [track.to or ""], journal)
            for name, track in tracked.items()
        }
        self._flows = {name: Flows(node, run_info.peers, recognisers) for name, node in self._nodes.items()}
        self._starts = {name: run_info.peers[name].start for name in tracked if tracked[name].subscribe}
        self._freezes: defaultdict[str, set[int]] = defaultdict(set)
        self._name_servers = {run_info.peers[name].address for name in run_info.name_servers}
        self._exit_statuses: dict[str, int] = {}
        self.advance(0.0)

    @property
    def next_start(self) -> float:
        """Returns when the next node starts that has declared its subscriptions."""
        return min(self._starts.values(), default=math.inf)

    def packet(self, time: float, node: str, packet: Packet) -> None:
        self._journal.now = time
        if packet.peer not in self._name_servers:
            self._flows[node].take(packet)

    def record(self, facts: Facts) -> None:
        """Takes a record of the ledger that `CONCERNS` finds."""
        journal, name = self._journal, facts.get("node", "")
        journal.now = facts["t"]
        match facts["event"]:
            case "printed" if name in self._nodes and facts["what"] == "sent":
                self._nodes[name].printed_sent(facts["text"], facts["topic"])
            case "printed" if name in self._nodes:
                self._flows[name].printed_arrival()
                self._nodes[name].printed_received(facts["text"], facts["topic"])
            case "sighted":
                payload = msgspec.convert(facts["payload"], Sighting)
                journal.arrived(Arrival(name, journal.now, payload, facts.get("topic"), facts["stamp"]))
            case "wants" if name not in self._nodes:
                journal.filters[name, facts["broker"]][facts["topic"]] = None
            case "subscribed" if name not in self._nodes:
                journal.matcher.subscribed_at[name, facts.get("broker", "")] = journal.now
            case "measured" if "exit_status" in facts["values"]:
                self._exit_statuses[name] = facts["values"]["exit_status"]
            case "program_exited" if name in self._nodes and not (
                facts["until"] or self._exit_statuses[name]
            ):
                journal.note(name, "done_sending")
            case "resolved" if facts.get("thing") in self._nodes:
                self._flows[facts["thing"]].dialled_as[facts["to"]] = facts["origin"]
            case "fault":
                self._fault(facts)
            case "fault_over":
                for name, faults in self._freezes.items():
                    if faults == {facts["fault"]}:
                        self._flows[name].thaw(is_alive=True)
                    faults.discard(facts["fault"])

    def advance(self, now: float) -> None:
        """Says that everything up to that time has been handed over."""
        for name in [name for name, start in self._starts.items() if start <= now]:
            node, start = self._nodes[name], self._starts.pop(name)
            for topic_filter in node.track.subscribe:
                node.wants(node.track.broker or "", fill_name(topic_filter, name), start, how="listens")
        for name, node in self._nodes.items():
            self._flows[name].advance(now)
            node.advance(now)
        self._journal.advance(now)

    def finish(self, now: float) -> tuple[list[str], list[str]]:
        """Settles all that is open, and returns the notices and the reasons to doubt the run."""
        self._journal.now = now
        for flows in self._flows.values():
            flows.finish()
        self.advance(math.inf)
        for node in self._nodes.values():
            node.finish()
        notices, doubts = [*self._journal.notices, *self._notices()], [*self._journal.doubts, *self._doubts()]
        return _shortened(notices), _shortened(doubts)

    def _fault(self, facts: Facts) -> None:
        for name in filter(self._nodes.__contains__, facts["programs"]):
            if FAULT_KINDS[facts["what"]].effect is Effect.FREEZE:
                self._freezes[name].add(facts["fault"])
                self._flows[name].freeze()
            else:
                self._freezes[name].clear()
                self._flows[name].thaw(is_alive=False)
            if FAULT_KINDS[facts["what"]].effect is Effect.POWER_OFF:
                self._flows[name].lose_power()

    def _notices(self) -> Iterator[str]:
        journal = self._journal
        for name in journal.matcher.ambiguous:
            yield (
                f"some messages of {name} look alike, and were told apart by their order, so a loss and a "
                "duplicate may cancel, and one may be taken for another. Give each message an id of its own, "
                "and its topic"
            )
        for name, node in self._nodes.items():
            if (
                (node.seen["printed"] or node.seen["wire"])
                and not journal.matched[name]
                and journal.unmatched
            ):
                receiver, text = next(iter(journal.unmatched.items()))
                yield (
                    f"no arrival was a message of {name}, while {receiver} got {text!r}. If that is one, "
                    f"name the field that holds its id with `json`, in the `track` of {name}"
                )

    def _doubts(self) -> Iterator[str]:
        if ends := self._journal.matcher.unattributed_loss():
            yield (
                f"{ends[1]} lacks a message that {ends[0]} and another node both sent, and nothing shows "
                "whose was lost. Give each sender a topic, an id or a payload of its own, and have the "
                "receiver show it"
            )
        for name, node in self._nodes.items():
            seen, track = node.seen, node.track
            has_arrivals = self._journal.matched[name] or name in self._journal.unmatched
            if track.sent and not seen["printed"]:
                yield f"no line of {name} matched its pattern for `sent`, {track.sent}"
            elif seen["printed"] and seen["wire"] and not seen["both"]:
                yield f"no id that {name} printed is that of a message on its wire. Check `sent` and `json`"
            elif not (seen.total() or has_arrivals):
                cure = (
                    "Check its pattern, and say what it should get with `broker` and `subscribe`"
                    if track.received
                    else "Look at its log"
                )
                yield f"{name} is tracked, but was not seen to send, subscribe to or get anything. {cure}"
