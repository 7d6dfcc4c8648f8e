"""Implements `coap.gateway`, which relays between devices and a server, and computes GaCoAP's RTOs."""

import asyncio
import math
from collections import OrderedDict
from typing import Annotated

from aiocoap import Code
from pydantic import Field

from motebed.nodes.coap import gacoap
from motebed.nodes.coap.dtls_settings import dtls_mismatch
from motebed.nodes.coap.endpoint import EXCHANGE_LIFETIME, CoapSocket
from motebed.nodes.coap.message import ACK, COAP_PORT, CON, EMPTY, NON, Message, with_option
from motebed.nodes.coap.timeouts import AgingRto
from motebed.nodes.common.datagrams import Address
from motebed.nodes.common.peer_names import hosts_of
from motebed.nodes.common.recent import Recent
from motebed.nodes.node import Node
from motebed.nodes.references import RefersTo
from motebed.nodes.role import Role
from motebed.results.causes.cause import Cause
from motebed.settings import Name, Port, Settings
from motebed.topologies.graph import BROADCAST_ADDRESSES

_MOST_DEVICES = 20_000
_MOST_HELD = 64
_FURTHEST_BEHIND = 256
"""A message id that is further behind than this is taken for that of a device that has restarted."""


class GatewaySettings(Settings):
    server: Annotated[Name, RefersTo(("coap.server",))] = Field(
        description="The server that a request goes to, unless its Uri-Host is another `coap.server`."
    )
    port: Port = Field(COAP_PORT, description="The UDP port to listen on.")
    broadcast: bool = Field(
        True, description="Whether the gateway also broadcasts each RTO that it gives to a GaCoAP device."
    )
    drop_overtaken: bool = Field(
        False,
        description="Whether to drop a message that a newer one has overtaken, and every ACK but that of a "
        "device's latest copy. To tell those apart, each copy reaches the server as a request "
        "of its own.",
    )

    def check_against(self, other: Settings) -> tuple[str, str] | None:
        return dtls_mismatch(None, "server", self.server, other)


class _Relay(CoapSocket):
    """Relays one device's messages, through a socket of its own towards the server.

    With a port for each device, ids and tokens can stay as they are.
    """

    def __init__(self, gateway: "_Gateway", device: Address) -> None:
        super().__init__(gateway.node)
        self.held: list[Message] | None = []
        """The messages that wait for the socket to open, or None once it is open."""
        self._gateway = gateway
        self._device = device
        self._server = gateway.server
        self._drops_overtaken = gateway.settings.drop_overtaken
        self._rto: AgingRto | None = None
        self._newest_id, self._newest_at = 0, -math.inf
        self._reported: Recent[int, None] = Recent(EXCHANGE_LIFETIME)
        self._fingerprints: Recent[int, int] = Recent(EXCHANGE_LIFETIME)
        self._latest_copy_id = gateway.node.random.getrandbits(16)

    def pass_up(self, message: Message) -> None:
        """Forwards a message from the device to the server."""
        if message.mtype < ACK:
            if self._drops_overtaken and (self._reuses_id(message) or self._is_overtaken(message)):
                return
            if message.is_request:
                self._server = self._gateway.server_for(message)
                self._take_report(message)
            if self._drops_overtaken:
                message.mid = self._latest_copy_id = (self._latest_copy_id + 1) & 0xFFFF
        self.transport.sendto(message.encode(), self._server)

    def message_received(self, message: Message, peer: Address) -> None:
        """Forwards a message from the server to the device, with its RTO if the device uses GaCoAP."""
        if peer != self._gateway.servers.get(peer[0]):
            return
        if self._drops_overtaken and message.mtype >= ACK:
            if message.mid != self._latest_copy_id:
                return
            message.mid = self._newest_id
        # An empty ACK has no room for an option; the separate response carries it instead.
        rto = None
        if self._rto and message.code != EMPTY:
            rto = gacoap.encode_rto(self._rto.at(self.loop.time()))
            message.options = with_option(message.options, gacoap.RTO_OPTION, rto)
        self._gateway.transport.sendto(message.encode(), self._device)
        if rto:
            self._gateway.broadcast(rto)

    def _reuses_id(self, message: Message) -> bool:
        """Drops a new message with a recent id, which the server cannot see once each copy has its own."""
        now = self.loop.time()
        self._fingerprints.expire(now)
        if self._fingerprints.get(message.mid, message.fingerprint) != message.fingerprint:
            self.id_reused(message, self._device)
            return True
        self._fingerprints.add(message.mid, message.fingerprint, now)
        return False

    def _is_overtaken(self, message: Message) -> bool:
        now, behind = self.loop.time(), (self._newest_id - message.mid) & 0xFFFF
        if 0 < behind <= _FURTHEST_BEHIND and now - self._newest_at < EXCHANGE_LIFETIME:
            self.node.ledger.dropped_payload(message.payload, "overtaken by a newer message", Cause.REPLACED)
            return True
        self._newest_id, self._newest_at = message.mid, now
        return False

    def _take_report(self, request: Message) -> None:
        """Removes GaCoAP's report from a request, and updates the device's RTO by it."""
        value = request.option(gacoap.RTT_OPTION)
        if value is None:
            self._rto = None
            return
        request.options = with_option(request.options, gacoap.RTT_OPTION, None)
        self._rto = self._rto or AgingRto()
        now = self.loop.time()
        self._reported.expire(now)
        # Every copy of a message carries the same report.
        if (
            request.mtype == CON
            and request.mid not in self._reported
            and (report := gacoap.decode_report(value))
        ):
            self._reported.add(request.mid, None, now)
            self._rto.add(*report, now)


class _Gateway(CoapSocket):
    def __init__(self, node: Node, settings: GatewaySettings, tasks: asyncio.TaskGroup) -> None:
        super().__init__(node)
        self.settings = settings
        self.servers: dict[str, Address] = {
            host: (peer.address, peer.port or COAP_PORT)
            for name, peer in node.peers.items()
            if peer.role == "coap.server" or name == settings.server
            for host in hosts_of(name, peer)
        }
        self.server = self.servers[node.resolve(settings.server)]
        self._tasks = tasks
        self._relays: OrderedDict[Address, _Relay] = OrderedDict()
        self._broadcast_id = node.random.getrandbits(16)

    def message_received(self, message: Message, peer: Address) -> None:
        if relay := self._relays.get(peer):
            self._relays.move_to_end(peer)
        elif message.mtype >= ACK:
            return
        else:
            relay = self._relays[peer] = _Relay(self, peer)
            self._tasks.create_task(self._open(relay, peer))
        if relay.held is None:
            relay.pass_up(message)
        elif len(relay.held) < _MOST_HELD:
            relay.held.append(message)
        else:
            self.node.ledger.dropped_payload(message.payload, "the gateway's queue is full", Cause.QUEUE_FULL)

    def server_for(self, request: Message) -> Address:
        return self.servers.get((request.opt.uri_host or "").lower(), self.server)

    def broadcast(self, rto: bytes) -> None:
        if self.settings.broadcast:
            self._broadcast_id = (self._broadcast_id + 1) & 0xFFFF
            options = with_option(b"", gacoap.RTO_OPTION, rto)
            message = Message(Code.POST, options, mtype=NON, mid=self._broadcast_id)
            self.transport.sendto(message.encode(), (BROADCAST_ADDRESSES[0], gacoap.BROADCAST_PORT))

    async def _open(self, relay: _Relay, device: Address) -> None:
        if len(self._relays) > _MOST_DEVICES:
            self._close_idlest()
        try:
            await relay.open()
        except OSError as error:
            self.node.log(f"no socket for {device[0]}:{device[1]}: {error}")
            del self._relays[device]
            self._close_idlest()
            return
        held, relay.held = relay.held or [], None
        for message in held:
            relay.pass_up(message)

    def _close_idlest(self) -> None:
        if idlest := next((device for device, relay in self._relays.items() if relay.held is None), None):
            self._relays.pop(idlest).transport.close()


async def run(node: Node, settings: GatewaySettings) -> None:
    async with asyncio.TaskGroup() as tasks:
        await _Gateway(node, settings, tasks).open(settings.port, broadcasts=True)
        await node.ready()
        await node.serve_forever()


ROLE = Role(
    "Passes CoAP between devices and a server, end to end, and computes the RTO of GaCoAP devices.",
    GatewaySettings,
    run,
    serves=True,
)
