"""Stands at the switch's end of an access link: it is the node's NAT, limits its accepting, and resets."""

from collections import Counter
from collections.abc import Collection
from typing import Generic

from motebed.engines.middlebox.accept_limit import AcceptLimit
from motebed.engines.middlebox.flow_table import Flow, FlowTable
from motebed.engines.middlebox.form import Header, P, PacketForm, Way
from motebed.engines.middlebox.witness import Witness
from motebed.results.causes.cause import Cause
from motebed.topologies.graph import BROADCAST_ADDRESSES, Host, own_address

_ANYONE = "*"
_WORDS = {
    Cause.NAT_TIMEOUT: "the NAT of {} forgot an idle flow",
    Cause.NAT_REBIND: "the NAT of {} took a new address",
    Cause.NAT_BLOCKED: "the NAT of {} lets in only what answers a flow from inside",
    Cause.CONNECTION_RESET: "a connection of {} was reset",
}


def _later(first: int, second: int) -> int:
    """Returns the later of two sequence numbers, which wrap at 32 bits."""
    return second if (second - first) % 2**32 < 2**31 else first


class Middlebox(Generic[P]):
    """Takes what has crossed the link in `leave`, and what the switch sends to it in `enter`."""

    def __init__(
        self, host: Host, form: PacketForm[P], witness: Witness[P], to_switch: Way[P], to_node: Way[P]
    ) -> None:
        self._host = host
        self._nat = host.nat
        self._form = form
        self._witness = witness
        self._to_switch = to_switch
        self._to_node = to_node
        self._table = FlowTable(host)
        self._limit = AcceptLimit(host.accept_rate) if host.accept_rate else None
        self._kept_waiting: set[str] = set()
        self._shut_out: set[str] = set()
        self._resetting: Counter[str] = Counter()
        """For each peer's address, the number of faults that reset every connection with it."""

    def leave(self, packet: P) -> None:
        header = self._form.header(packet)
        if header.protocol != "tcp" and not self._nat:
            self._to_switch(packet)
        elif header.protocol == "fragment":
            self._to_switch(self._form.from_(packet, (self._table.address, 0)))
        elif header.destination[0] in BROADCAST_ADDRESSES:
            self._witness.dropped(
                packet, Cause.NAT_BLOCKED, f"the NAT of {self._host.name} passes no broadcast"
            )
        else:
            key = header.protocol, header.source[1], header.destination
            flow = self._checked(self._table.leaving(*key))
            is_gone = not (flow and flow.is_live)
            if is_gone and not header.is_error and (header.opens or header.protocol != "tcp"):
                if flow:
                    self._report(flow)
                flow = self._table.open(*key, self._now())
            if self._passes(packet, header, flow, self._to_node):
                if flow:
                    self._follow(flow, header, is_leaving=True)
                self._to_switch(self._form.from_(packet, flow.outside) if flow and self._nat else packet)

    def enter(self, packet: P) -> None:
        header = self._form.header(packet)
        if header.protocol != "tcp" and not self._nat:
            self._to_node(packet)
        elif header.protocol == "fragment":
            self._to_node(self._form.to(packet, (self._host.address, 0)))
        elif header.opens and not self._accepts(header.source[0]):
            why = f"the `accept_rate` of {self._host.name} was used up"
            self._witness.dropped(packet, Cause.ACCEPT_LIMIT, why)
        else:
            key = header.protocol, header.destination[1], header.source
            flow = self._checked(self._table.entering(*key))
            if header.opens and not self._nat and not (flow and flow.is_live):
                flow = self._table.open(*key, self._now())
            if self._passes(packet, header, flow, self._to_switch):
                if flow:
                    self._follow(flow, header, is_leaving=False)
                self._to_node(self._form.to(packet, flow.inside) if flow and self._nat else packet)

    def rebind(self) -> None:
        """Forgets every flow, and takes a new outside address."""
        for flow in self._table.live():
            if not self._has_expired(flow):
                self._kill(flow, Cause.NAT_REBIND)
                self._report(flow)
        self._table.take_new_address()

    def set_resetting(self, peers: Collection[str], resetting: bool) -> None:
        """Begins or ends to reset the connections with these addresses or, given none, with anyone."""
        for peer in peers or [_ANYONE]:
            self._resetting[peer] += 1 if resetting else -1
        for flow in self._table.live() if resetting else ():
            if not self._has_expired(flow) and self._is_to_be_reset(flow):
                self._kill(flow, Cause.CONNECTION_RESET)
                self._report(flow)
                self._to_node(self._form.reset(flow.peer, flow.inside, flow.got_end, flow.sent_end))
                self._to_switch(self._form.reset(flow.outside, flow.peer, flow.sent_end, flow.got_end))

    def _now(self) -> float:
        return max(0.0, self._witness.now())

    def _accepts(self, client: str) -> bool:
        if self._limit is None or self._limit.admits(self._witness.now()):
            self._kept_waiting.discard(client)
            return True
        if client not in self._kept_waiting:
            self._kept_waiting.add(client)
            self._witness.note("kept_waiting", (client, self._host.address))
        return False

    def _is_to_be_reset(self, flow: Flow) -> bool:
        is_named = self._resetting[_ANYONE] or self._resetting[own_address(flow.peer[0])]
        return flow.protocol == "tcp" and bool(is_named)

    def _checked(self, flow: Flow | None) -> Flow | None:
        if flow and not flow.killed_by:
            self._has_expired(flow)
        return flow

    def _has_expired(self, flow: Flow) -> bool:
        """Forgets a flow if it has been idle for too long, as of the time at which that came about."""
        if self._nat is None:
            return False
        deadline = flow.used_at + (self._nat.tcp_idle if flow.protocol == "tcp" else self._nat.udp_idle)
        if deadline < self._now():
            self._kill(flow, Cause.NAT_TIMEOUT)
            flow.used_at = deadline
        return flow.killed_by is not None

    def _kill(self, flow: Flow, cause: Cause) -> None:
        flow.killed_by, flow.used_at = cause, self._now()
        self._table.note_end(flow)

    def _passes(self, packet: P, header: Header, flow: Flow | None, back: Way[P]) -> bool:
        """Says whether a packet goes on. If not, it records that, and answers with any reset that is due."""
        if flow and header.opens and not flow.killed_by and self._is_to_be_reset(flow):
            self._kill(flow, Cause.CONNECTION_RESET)
        cause = flow.killed_by if flow else Cause.NAT_BLOCKED if self._nat else None
        if cause is None:
            return True
        why = _WORDS[cause].format(self._host.name)
        if header.is_error or header.resets:
            self._witness.dropped(packet, cause, why)
            return False
        self._witness.lost(packet, cause, why)
        if flow:
            self._report(flow)
        elif (header.opens or header.protocol == "udp") and header.source[0] not in self._shut_out:
            self._shut_out.add(header.source[0])
            self._note_blocked(header.source[0], cause, self._now())
        is_answered = cause is Cause.CONNECTION_RESET or (self._nat and self._nat.resets)
        if is_answered and header.protocol == "tcp":
            back(self._form.reset(header.destination, header.source, header.ack, header.end))
        return False

    def _report(self, flow: Flow) -> None:
        """Records, once, that a flow which was still wanted is gone."""
        if flow.killed_by and not flow.is_reported and not flow.is_closed:
            flow.is_reported = True
            self._note_blocked(flow.peer[0], flow.killed_by, flow.used_at, how=flow.protocol)

    def _note_blocked(self, peer: str, cause: Cause, since: float, **more: str) -> None:
        facts = {"cause": cause, "why": _WORDS[cause].format(self._host.name), "since": round(since, 6)}
        self._witness.note("flow_blocked", (self._host.address, peer), **facts, **more)

    def _follow(self, flow: Flow, header: Header, *, is_leaving: bool) -> None:
        if header.is_error:
            return
        flow.used_at = self._now()
        if header.protocol != "tcp":
            return
        if is_leaving:
            flow.sent_end = _later(flow.sent_end or header.end, header.end)
            flow.has_sent_fin |= header.finishes
        else:
            flow.got_end = _later(flow.got_end or header.end, header.end)
            flow.has_got_fin |= header.finishes
        if not flow.is_closed and (header.resets or (flow.has_sent_fin and flow.has_got_fin)):
            flow.is_closed = True
            self._table.note_end(flow)
