"""Gathers the ledger's facts that can explain a loss, other than those about one message."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from motebed.bridges import Bridge
from motebed.fault_kinds import FAULT_KINDS, Effect
from motebed.results.causes.cause import Cause
from motebed.results.causes.incidents import Hop, Incident
from motebed.results.causes.paths import Paths
from motebed.results.causes.radio_log import RadioLog
from motebed.results.layout import Layout
from motebed.results.ledger_reader import Record


@dataclass
class Connection:
    """Describes one connection of a client to its server. A time is infinite if that has not happened."""

    opened: float
    is_resumed: bool
    is_lasting: bool
    subscribed: float = math.inf
    qos: int = 0
    ended: float = math.inf
    why: str = ""
    expiry: float = math.inf
    """How long its session outlasts it."""


def _ends(record: Record) -> Hop:
    """Returns a connection's client and server. A gateway may speak of a device that does not know yet."""
    return record.of or record.node, record.broker or record.to or ""


class Evidence:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.changes = 0
        """How many incidents have begun."""
        self.next_blackout = math.inf
        self.ended_at: float | None = None
        self.outside: Sequence[str] = ()
        self.tracked: frozenset[str] = frozenset()
        """The nodes whose messages carry no id, so that a link cannot say which of them it lost."""
        self.brokers: Sequence[str] = ()
        """The brokers of a run with tracked nodes. One may lie on the way of a message sent to a node."""
        self.failures: dict[tuple[str, str | None], Record] = {}
        """By client and server, the record that says why the client has no connection at present."""
        self.full_queues: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
        """By broker and client, when the broker said that it had begun to drop messages."""
        self.names_drops: set[str] = set()
        """The brokers that say which messages they drop."""
        self.departures: defaultdict[str, list[str]] = defaultdict(list)
        """For each way of leaving a specification, the nodes that did so unasked."""
        self.holders: set[str] = set()
        """The gateways that hold a message until its server has it, and record each that they give up."""
        self.backlogs: defaultdict[str, set[str]] = defaultdict(set)
        """By host, the hosts to or from which data was still on its way when the run ended."""
        self.share_an_id: set[str] = set()
        """The nodes that have used the same client id at one broker, and so throw each other out."""
        self.names = layout.names
        self.kept_waiting: defaultdict[Hop, list[float]] = defaultdict(list)
        """By client and server, when the server's `accept_rate` began to turn the client away."""
        self.shut_out: dict[frozenset[str], str] = {}
        """The pairs of nodes of which one was called from outside its NAT, with that in words."""
        self.idle_resets: dict[int, str] = {}
        """The targets of each `reset` that has met no connection, by its number."""
        self.radio = RadioLog()
        self._last_reset = -math.inf
        self.last_break: float | None = None
        """When the latest incident with a cause of its own began."""
        self._severed: defaultdict[frozenset[str], list[Incident]] = defaultdict(list)
        self._holders: dict[tuple[str, str], str] = {}
        self._paths = Paths()
        self._links: defaultdict[str, list[Record]] = defaultdict(list)
        """By either end of a link, the records with the totals of each direction."""
        self._blackouts: list[float] = []
        self._by_node: defaultdict[str, list[Incident]] = defaultdict(list)
        self._in_network: list[Incident] = []
        self._by_fault: dict[int, list[Incident]] = {}
        self._connections: defaultdict[Hop, dict[str | None, list[Connection]]] = defaultdict(dict)
        """The connections so far, by the client's node and its server, and then by client id."""
        self._reroutes: list[float] = []
        self._node_of: dict[str, str] = {}
        self._between: dict[Hop, list[Incident]] = {}

    def handlers(self) -> dict[str, Callable[[Record], None]]:
        """Returns the method that takes each kind of record, by the name of its event."""
        return {
            "network_map": self._network,
            "outside_nodes": self._outside,
            "tracked_nodes": self._tracked,
            "link_blackout": self._blackout,
            "fault": self._fault,
            "fault_over": self._fault_over,
            "decision": self._decision,
            "program_exited": self._exited,
            "steered": self._steered,
            "connected": self._connected,
            "subscribed": self._subscribed,
            "disconnected": self._disconnected,
            "queue_full": self._queue_full,
            "holds_messages": lambda record: self.holders.add(record.node),
            "left_specification": lambda record: self.departures[record.why or ""].append(record.node),
            "flow_blocked": self._flow_blocked,
            "kept_waiting": lambda record: self.kept_waiting[record.source, record.target].append(record.t),
            "data_in_flight": self._backlog,
            "link": self._link,
            "radio_setback": self.radio.setback,
            "radio_reach": self.radio.reach,
            "ended": self._ended,
        }

    def reach_time(self, now: float) -> None:
        """Counts the blackouts that have begun by now. Their records all come at the start."""
        while self._blackouts and self._blackouts[-1] <= now:
            self._blackouts.pop()
            self.changes += 1
        self.next_blackout = self._blackouts[-1] if self._blackouts else math.inf

    def node_of(self, client_id: str) -> str:
        return self._node_of.get(client_id, client_id)

    def connections(self, node: str, server: str | None, *, subscribing: bool) -> list[Connection]:
        """Returns the connections to a server of the node's subscribing client, or of its other one."""
        clients = self._connections.get((node, server or ""), {}).values()
        fitting = (each for each in clients if any(c.subscribed < math.inf for c in each) == subscribing)
        return next(fitting, None) or next(iter(clients), [])

    def connections_of(self, bridge: Bridge) -> list[Connection]:
        return self._connections.get((bridge.owner, bridge.remote), {}).get(bridge.client, [])

    def incidents_on(self, stops: Sequence[str], dialled: Sequence[Hop] = ()) -> list[Incident]:
        """Returns, in order, the incidents on these nodes or on the network from each to the next.

        `dialled` has the clients among them, each with the server that it addresses, wherever it is moved.
        """
        found = [incident for node in stops for incident in self._by_node.get(node, ())]
        for hop in pairwise(stops) if self._in_network else ():
            if hop not in self._between:
                self._between[hop] = [each for each in self._in_network if self._is_between(each, *hop)]
            found += self._between[hop]
        for hop in (*pairwise(stops), *dialled) if self._severed else ():
            found += self._severed.get(frozenset(hop), ())
        return sorted(dict.fromkeys(found), key=lambda incident: incident.start)

    def blocks_at_end(self, incident: Incident, stops: Sequence[str], dialled: Sequence[Hop] = ()) -> bool:
        """Says whether an incident was still in force when the run ended, with no way around it."""
        if incident.cause and self._is_unnoticed(incident, dialled):
            return True
        if incident.end < (self.ended_at or math.inf) or incident.what == "move":
            return False
        if incident.what == "blackout" or incident.switches or not incident.links:
            return True
        if any(not self._paths.is_trunk(link) and link[0] in stops for link in incident.links):
            return True
        down = self._down_at(self.ended_at or math.inf)
        if any(self._paths.trunks(*hop, down) is None for hop in pairwise(stops)):
            return True
        return not any(at >= incident.start for at in self._reroutes)

    def links_along(self, stops: Sequence[str], *, both_ways: bool) -> Iterator[Record]:
        """Yields the totals of the shaped links from each of these nodes to the next."""
        for hop in pairwise(stops):
            for source, target in (hop, hop[::-1]) if both_ways else (hop,):
                yield from (link for link in self._links.get(source, ()) if link.source == source)
                for trunk in sorted(self._paths.trunks(source, target) or ()):
                    yield from (k for k in self._links.get(trunk[0], ()) if (k.source, k.target) == trunk)
                yield from (link for link in self._links.get(target, ()) if link.target == target)

    def _is_unnoticed(self, incident: Incident, dialled: Sequence[Hop]) -> bool:
        """Says whether a client still believed in a connection that the incident had ended."""
        histories = (each for hop in dialled for each in self._connections.get(hop, {}).values())
        return any(
            each and each[-1].opened <= incident.start and each[-1].ended == math.inf for each in histories
        )

    def _down_at(self, time: float) -> set[Hop]:
        standing = (each for each in self._in_network if each.start < time <= each.end)
        return {link for each in standing if each.what != "blackout" for link in each.links}

    def _is_between(self, incident: Incident, first: str, second: str) -> bool:
        down = self._down_at(incident.start)
        for ends in ((first, second), (second, first)):
            # Hosts that were apart already stay so by this fault, once the earlier one is over.
            used = self._paths.trunks(*ends, down) or self._paths.trunks(*ends) or frozenset()
            if any(hop in used or hop[::-1] in used for hop in incident.links):
                return True
            if self._paths.crosses(*ends, incident.switches, down):
                return True
        return False

    def _add(self, incident: Incident) -> Incident:
        self._between.clear()
        nodes = [incident.node] if incident.node else []
        nodes += (end for link in incident.links if not self._paths.is_trunk(link) for end in link)
        for node in nodes:
            self._by_node[node].append(incident)
        if incident.switches or any(map(self._paths.is_trunk, incident.links)):
            self._in_network.append(incident)
        self.changes += 1
        if incident.cause:
            self.last_break = max(incident.start, self.last_break or 0.0)
        return incident

    def _flow_blocked(self, record: Record) -> None:
        if record.node:
            # A role's own event may have this name.
            return
        if record.cause == Cause.NAT_BLOCKED:
            self.shut_out[frozenset((record.source, record.target))] = record.why
            return
        if record.cause == Cause.CONNECTION_RESET:
            self._last_reset = record.t
            self.idle_resets = {n: of for n, of in self.idle_resets.items() if n not in self._by_fault}
        incident = Incident("severed", record.since, record.t, record.why, cause=Cause(record.cause))
        self._severed[frozenset((record.source, record.target))].append(self._add(incident))

    def _network(self, record: Record) -> None:
        self._paths = Paths(record)

    def _outside(self, record: Record) -> None:
        self.outside = record.nodes

    def _tracked(self, record: Record) -> None:
        self.tracked, self.brokers = frozenset(record.nodes), record.values

    def _blackout(self, record: Record) -> None:
        link, until = (record.source, record.target), record.until or math.inf
        label = f"from {record.source} to {record.target}"
        self._add(
            Incident(
                "blackout",
                record.since,
                until,
                label,
                links=frozenset([link]),
                is_damage=bool(record.corrupted),
            )
        )
        self._blackouts = sorted([*self._blackouts, record.since], reverse=True)
        self.next_blackout = self._blackouts[-1]

    def _fault(self, record: Record) -> None:
        if FAULT_KINDS[record.what].reshapes:
            return
        if FAULT_KINDS[record.what].effect is Effect.RESET and self._last_reset < record.t:
            self.idle_resets[record.fault] = record.of
        facts = record.what, record.t, math.inf, record.of
        cause = Cause.POWER_OFF if FAULT_KINDS[record.what].effect is Effect.POWER_OFF else None
        incidents = [Incident(*facts, node=program, cause=cause) for program in record.programs or ()]
        if record.links or record.switches:
            links = frozenset((first, second) for first, second in record.links)
            incidents.append(Incident(*facts, links=links, switches=frozenset(record.switches)))
        if FAULT_KINDS[record.what].effect is Effect.JAM:
            incidents.append(Incident(*facts, links=frozenset((node, record.of) for node in record.nodes)))
        self._by_fault[record.fault] = list(map(self._add, incidents))

    def _fault_over(self, record: Record) -> None:
        for incident in self._by_fault.pop(record.fault, ()):
            incident.end = min(incident.end, record.held)

    def _decision(self, record: Record) -> None:
        if record.what == "reroute":
            self._reroutes.append(record.t)
        elif record.what == "revive":
            for incident in self._by_node[record.broker]:
                if incident.node and not incident.cause:
                    incident.end = min(incident.end, record.t)
            self._add(Incident("restart", record.t, record.t, record.broker, record.broker))

    def _exited(self, record: Record) -> None:
        self._add(Incident("exit", record.t, record.until or math.inf, record.node, record.node))

    def _steered(self, record: Record) -> None:
        """Notes a move as an incident, which lasts while the client is held."""
        latest = next(
            (each for each in reversed(self._by_node[record.thing]) if each.origin == record.origin), None
        )
        if latest and latest.end == math.inf:
            latest.end = math.inf if record.held else record.t
        else:
            end = math.inf if record.held else record.t
            self._add(Incident("move", record.t, end, record.broker, record.thing, origin=record.origin))

    def _history(self, record: Record) -> list[Connection]:
        return self._connections[_ends(record)].setdefault(record.client, [])

    def _connected(self, record: Record) -> None:
        history = self._history(record)
        if history:
            history[-1].ended = min(history[-1].ended, record.t)
        # To resume a session that was begun anew, and had no subscription yet, is to have lost the old one.
        is_empty = bool(history) and not history[-1].is_resumed and history[-1].subscribed == math.inf
        is_resumed = bool(record.resumed) and not is_empty
        history.append(connection := Connection(record.t, is_resumed, bool(record.lasting)))
        connection.expiry = record.expiry or math.inf
        if record.resumed and len(history) > 1 and history[-2].subscribed < math.inf:
            connection.subscribed, connection.qos = record.t, history[-2].qos
        self.failures.pop(_ends(record), None)
        if record.client:
            if self._holders.setdefault((record.broker, record.client), record.node) != record.node:
                self.share_an_id |= {record.node, self._holders[record.broker, record.client]}
            self._node_of[record.client] = record.node

    def _subscribed(self, record: Record) -> None:
        for connection in self._history(record)[-1:]:
            connection.subscribed = min(connection.subscribed, record.t)
            connection.qos = max(connection.qos, record.qos or 0)

    def _disconnected(self, record: Record) -> None:
        self.failures[_ends(record)] = record
        for connection in self._history(record)[-1:]:
            if connection.ended == math.inf:
                connection.ended, connection.why = record.t, record.why

    def _queue_full(self, record: Record) -> None:
        self.full_queues[record.node, self.node_of(record.client)].append(record.t)

    def _backlog(self, record: Record) -> None:
        self.backlogs[record.source].add(record.target)
        self.backlogs[record.target].add(record.source)

    def _link(self, record: Record) -> None:
        self._links[record.source].append(record)
        self._links[record.target].append(record)

    def _ended(self, record: Record) -> None:
        self.ended_at = record.t
