"""Follows, through the ledger, the state of every node and link, who is connected to whom, and the paths."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from typing import Literal

from motebed.controller.network.forwarding import plan_forwarding
from motebed.experiments.viewer.page_data import Event, State
from motebed.experiments.viewer.wording import connection_text, decision_text, fault_text
from motebed.fault_kinds import FAULT_KINDS, Effect, Target
from motebed.results.layout import Layout
from motebed.results.ledger_reader import Record
from motebed.scenario.plan import Plan
from motebed.topologies.graph import Ends

LinkState = Literal["up", "down", "degraded"]

# Where faults overlap, the first of these shows.
_STATES: dict[Effect, State] = {
    Effect.POWER_OFF: "unpowered",
    Effect.KILL: "crashed",
    Effect.STOP: "stopped",
    Effect.FREEZE: "frozen",
}
MOST_CHANGES = 50_000
# Earlier than any set-up. JSON has no infinity.
_EVER = -1e9


@dataclass(frozen=True)
class Happening:
    """Is something beside a message that its story may tell of."""

    time: float
    event: str
    text: str
    names: frozenset[str]
    """The nodes and switches that it concerns."""
    links: frozenset[Ends] = frozenset()
    fault: int | None = None


class History:
    """Takes the ledger's records. `layout` must be given each one first."""

    def __init__(self, plan: Plan, layout: Layout) -> None:
        network = plan.network
        self.places = {
            name: n for n, name in enumerate([*(node.name for node in plan.nodes), *network.switches])
        }
        self.events: list[Event] = []
        self.states: list[tuple[float, int, State]] = []
        self.link_states: list[tuple[float, int, LinkState]] = []
        self.connections: list[tuple[float, int, int | None]] = []
        self.routes: list[tuple[float, list[int]]] = []
        self.jams: list[tuple[float, str, int]] = []
        self.happenings: list[Happening] = []
        """The faults and the decisions."""
        self.of_nodes: defaultdict[str, list[Happening]] = defaultdict(list)
        """By node, the changes of its connections."""
        self.left_out = 0
        self._plan = plan
        self._layout = layout
        self._links = {link.ends: number for number, link in enumerate(network.links)}
        self._serving = {node.name for node in plan.nodes if node.role.serves}
        self._faults: dict[int, tuple[Effect, Happening]] = {}
        self._holds: defaultdict[str, dict[int, Effect]] = defaultdict(dict)
        self._cuts: Counter[Ends] = Counter()
        self._degrades: Counter[Ends] = Counter()
        self._jams: Counter[str] = Counter()
        self._reached: dict[tuple[str, str, str], str] = {}
        self._changes = 0
        self._handlers = {
            "fault": self._fault,
            "fault_over": self._fault_over,
            "decision": self._decision,
            "will_send": self._will_send,
            "program_exited": self._exited,
            **dict.fromkeys(("connected", "subscribed", "disconnected"), self._connection),
        }
        for node in plan.nodes:
            if node.start:
                self.states += [(_EVER, self.places[node.name], "waiting")]
        self._starts = sorted((node.start, node.name) for node in plan.nodes if node.start)
        self._waiting = {name for _, name in self._starts}
        self._choose_paths(_EVER)

    def add(self, record: Record) -> None:
        if handler := self._handlers.get(record.event):
            self._changes += 1
            if self._changes <= MOST_CHANGES:
                self.advance(record.t)
                handler(record)
            else:
                self.left_out += 1

    def advance(self, now: float) -> None:
        """Notes the nodes that have started by then."""
        while self._starts and self._starts[0][0] <= now:
            time, name = heappop(self._starts)
            self._waiting.discard(name)
            self._show(time, name)

    def _fault(self, record: Record) -> None:
        kind = FAULT_KINDS[record.what]
        # The ledger of an earlier release does not say what a fault struck.
        struck = self._plan.faults[record.fault] if record.programs is None else record
        links = frozenset((first, second) for first, second in struck.links)
        halted = {*struck.programs, *struck.switches}
        if kind.target is Target.PROGRAMS:
            halted |= self._plan.network.ports.keys() & record.of.split(", ")
        names = frozenset(name for name in (*halted, *record.nodes) if name in self.places)
        happening = Happening(record.t, record.event, fault_text(record), names, links, record.fault)
        self._faults[record.fault] = kind.effect, happening
        self._tell(happening, "fault")
        for name in sorted(halted & names) if kind.effect in _STATES else ():
            self._holds[name][record.fault] = kind.effect
            self._show(record.t, name)
            if kind.effect is not Effect.FREEZE:
                self.connections.append((record.t, self.places[name], None))
        self._count_links(record.t, kind.effect, links, 1)
        self._count_jams(record, 1)

    def _fault_over(self, record: Record) -> None:
        effect, began = self._faults.pop(record.fault)
        for name in sorted(began.names):
            if self._holds[name].pop(record.fault, None):
                self._show(record.t, name)
        self._count_links(record.t, effect, began.links, -1)
        self._count_jams(record, -1)
        others = (each for _, each in self._faults.values())
        is_undone = not any(each.names & began.names or each.links & began.links for each in others)
        # The end of a fault that took no time is not worth telling.
        text = fault_text(record, is_undone=is_undone) if record.t > began.time else ""
        self._tell(replace(began, time=record.t, event=record.event, text=text), "fault_over")

    def _count_jams(self, record: Record, change: int) -> None:
        for name in record.of.split(", ") if FAULT_KINDS[record.what].effect is Effect.JAM else ():
            self._jams[name] += change
            self.jams.append((record.t, name, self._jams[name]))

    def _count_links(self, now: float, effect: Effect, links: frozenset[Ends], change: int) -> None:
        counts = self._degrades if effect is Effect.RESHAPE else self._cuts
        for ends in sorted(links):
            counts[ends] += change
            state: LinkState = "down" if self._cuts[ends] else "degraded" if self._degrades[ends] else "up"
            self.link_states.append((now, self._links[ends], state))

    def _decision(self, record: Record) -> None:
        names = frozenset(name for name in (record.broker, *(record.things or ())) if name in self.places)
        self._tell(Happening(record.t, record.what, decision_text(record), names), "decision")
        if record.what == "reroute":
            self._choose_paths(record.t)
        elif record.what == "revive" and Effect.POWER_OFF not in self._holds[record.broker].values():
            self._holds[record.broker].clear()
            self._show(record.t, record.broker)

    def _will_send(self, record: Record) -> None:
        """Joins a sender of datagrams, which never connects, to its server."""
        server = record.via or record.to
        if server in self._serving and record.node not in self._serving:
            self.connections.append((record.t, self.places[record.node], self.places[server]))

    def _exited(self, record: Record) -> None:
        text = f"The program of {record.node} ended by itself."
        self.happenings.append(Happening(record.t, record.event, text, frozenset([record.node])))
        self.states.append((record.t, self.places[record.node], "stopped"))
        if record.until is not None:
            heappush(self._starts, (record.until, record.node))

    def _connection(self, record: Record) -> None:
        client, named = record.node, record.broker or record.to
        # A role of the user's own may use these words for anything.
        if not (isinstance(named, str) and named in self.places and client in self.places):
            return
        key, present = (
            (client, named, str(record.client or record.of)),
            self._layout.server_of(client, named, record.t),
        )
        if record.event == "connected":
            self._reached[key] = present
        server, text = self._reached.get(key, present), ""
        if record.event == "disconnected" and self._reached.pop(key, None) is None:
            text = f"{client} could not connect to {server}" + (f" ({record.why})." if record.why else ".")
        text = text or connection_text(record, server)
        self.of_nodes[record.of if record.of in self.places else client].append(
            Happening(record.t, record.event, text, frozenset([client, server]))
        )
        is_of_own = server in self._serving or client not in self._serving
        if record.event == "connected" and is_of_own:
            self.connections.append((record.t, self.places[client], self.places[server]))
        elif record.event == "disconnected" and is_of_own and not record.of:
            self.connections.append((record.t, self.places[client], None))

    def _tell(self, happening: Happening, kind: Literal["fault", "fault_over", "decision"]) -> None:
        self.happenings.append(happening)
        if happening.text:
            names = happening.names or {name for ends in happening.links for name in ends}
            places = sorted(self.places[name] for name in names)
            self.events.append(Event(happening.time, kind, happening.text.replace("`", ""), places))

    def _show(self, now: float, name: str) -> None:
        held = self._holds[name].values()
        usual: State = "waiting" if name in self._waiting else "running"
        state = next((state for effect, state in _STATES.items() if effect in held), usual)
        self.states.append((now, self.places[name], state))

    def _choose_paths(self, now: float) -> None:
        down = {ends for ends, cuts in self._cuts.items() if cuts}
        trees = plan_forwarding(self._plan.network, down).towards
        used = set()
        for tree in trees.values():
            for here in trees:
                while there := tree.get(here):
                    used.add(self._links.get((here, there), self._links.get((there, here), -1)))
                    here = there
        self.routes.append((now, sorted(used)))
