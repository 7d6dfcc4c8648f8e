"""Defines the role `mqttsn.gateway`, which finds each packet's session and joins sessions to the broker."""

import asyncio
from collections.abc import Callable

from motebed.nodes.common.datagrams import Address
from motebed.nodes.mqttsn import names, requests
from motebed.nodes.mqttsn import packets as sn
from motebed.nodes.mqttsn.aggregator import Aggregator
from motebed.nodes.mqttsn.downlink import Publication
from motebed.nodes.mqttsn.reliability import MqttsnSocket, new_ids
from motebed.nodes.mqttsn.session import CONNECTED, SLEEPING, Session, State
from motebed.nodes.mqttsn.settings import GatewaySettings
from motebed.nodes.mqttsn.uplink import Uplink
from motebed.nodes.node import Node
from motebed.nodes.role import Role
from motebed.results.causes.cause import Cause
from motebed.topologies.graph import BROADCAST_ADDRESSES, own_address

_MOST_SESSIONS = 50_000
_NEEDS_NO_SESSION = sn.Advertise, sn.GwInfo, sn.Connack, sn.PingResp


class Gateway(MqttsnSocket):
    """Owns the UDP socket and the sessions.

    A transparent gateway gives each session an MQTT connection of its own; an aggregating one shares one.
    """

    def __init__(self, node: Node, settings: GatewaySettings, tasks: asyncio.TaskGroup) -> None:
        super().__init__(node)
        self.settings = settings
        self.topic_ids = new_ids(node.random)
        self.aggregator = Aggregator(node, settings, self)
        self._tasks = tasks
        self._aggregates = settings.mode == "aggregating"
        self._names = {peer.address: name for name, peer in node.peers.items()}
        self._by_address: dict[Address, Session] = {}
        self._sessions = {
            client_id: Session(self, client_id, lasts=True)
            for holders in self.aggregator.holders.values()
            for client_id in holders
        }

    def packet_received(self, packet: sn.Packet, peer: Address) -> None:
        match packet:
            case sn.Publish(flags) if sn.qos_in(flags) < 0:
                self._publish_unconnected(packet, peer)
                return
            case sn.Connect():
                self._connect(packet, peer)
                return
            case sn.SearchGw():
                gateway_id = self.node.peers[self.node.name].index % 255 + 1
                self.send_to(sn.GwInfo(gateway_id), (BROADCAST_ADDRESSES[0], peer[1]))
                return
            case sn.PingReq(client_id) if client_id:
                sleeper = self._sessions.get(names.read(client_id, names.check_client_id) or "")
                if sleeper and sleeper.state in SLEEPING:
                    self._move(sleeper, peer)
        session = self._by_address.get(peer)
        is_connected = session is not None and session.state in CONNECTED
        if isinstance(packet, sn.Publish) and not sn.qos_in(packet.flags) and not is_connected:
            why = "the gateway had no session with the sender"
            self.node.ledger.dropped_payload(packet.payload, why, Cause.NOT_CONNECTED)
        if session:
            requests.answer(self, session, packet)
        elif not isinstance(packet, _NEEDS_NO_SESSION):
            # Section 6.12. A client that takes it for news does not answer in kind, so this ends.
            self.send_to(sn.Disconnect(), peer)

    def node_at(self, address: Address) -> str | None:
        return self._names.get(own_address(address[0]))

    def new_topic_table(self, address: Address, client_id: str) -> names.TopicTable:
        return names.TopicTable(self.settings.predefined, self.node_at(address) or client_id)

    def attach(self, session: Session) -> None:
        """Accepts the client once it has a way to the broker, or cuts it off."""
        if not self._aggregates:
            session.uplink = Uplink(
                self.node,
                self.settings,
                session.client_id,
                lambda message, acknowledge, _: session.deliver(message, acknowledge),
                lasting=session.lasts,
                will=session.will,
            )
            self._tasks.create_task(self._serve(session, session.uplink))
        elif self.aggregator.uplink.is_up:
            session.uplink = self.aggregator.uplink
            session.accept()
        else:
            session.cut_off()

    def detach(self, session: Session, last_words: Publication | None) -> None:
        """Parts an ended session from the broker, after publishing its will, `last_words`, if given."""
        uplink, session.uplink = session.uplink, None
        if self._by_address.get(session.address) is session:
            del self._by_address[session.address]
        if uplink and uplink.is_up and last_words:
            uplink.publish(last_words, None if self._aggregates else lambda _: uplink.close())
        if not self._aggregates:
            session.downlink.clear(settle=False)
            if uplink and not (last_words and last_words.qos):
                uplink.close()
        if not session.lasts:
            self._forget(session)

    def subscribe(
        self,
        session: Session,
        uplink: Uplink,
        topic_filter: str,
        qos: int,
        on_answer: Callable[[int | None], object],
    ) -> None:
        if self._aggregates:
            self.aggregator.subscribe(session.client_id, topic_filter, qos, on_answer)
        else:
            uplink.subscribe(topic_filter, qos, on_answer)

    def unsubscribe(self, session: Session, uplink: Uplink, topic_filter: str) -> None:
        if self._aggregates:
            self.aggregator.unsubscribe(session.client_id, topic_filter)
        else:
            uplink.unsubscribe(topic_filter)

    def deliver(self, client_id: str, message: Publication, settle: Callable[[], None]) -> None:
        self._sessions[client_id].deliver(message, settle)

    def lasts(self, client_id: str) -> bool:
        return self._sessions[client_id].lasts

    def shared_uplink_lost(self) -> None:
        """Cuts off every client of an aggregating gateway, whose connection to the broker has ended."""
        if not self._aggregates:
            return
        for session in list(self._sessions.values()):
            session.downlink.clear(settle=False)
            if session.uplink:
                session.cut_off()

    def say_goodbye(self) -> None:
        for session in self._by_address.values():
            if session.state is State.ACTIVE:
                session.send(sn.Disconnect())

    async def _serve(self, session: Session, uplink: Uplink) -> None:
        reason = await uplink.serve(lambda _: session.accept())
        if session.uplink is uplink:
            if session.state is not State.AWAITING_BROKER:
                self.node.log(f"no connection to {self.settings.broker} for {session.client_id}: {reason}")
            session.cut_off()

    def _connect(self, connect: sn.Connect, peer: Address) -> None:
        client_id = names.read(connect.client_id, names.check_client_id)
        if connect.protocol_id != sn.PROTOCOL_ID or client_id is None or client_id == self.node.name:
            self.node.log(
                f"refused {connect.client_id[:40]!r}: it needs protocol id {sn.PROTOCOL_ID}, "
                f"and a client id of its own, of 1 to {names.LONGEST_CLIENT_ID} characters"
            )
            self.send_to(sn.Connack(sn.ReturnCode.NOT_SUPPORTED), peer)
            return
        lasts = not connect.flags & sn.CLEAN_SESSION
        if (old := self._sessions.get(client_id)) and not old.is_continued_by(connect, peer):
            old.end()
            if not lasts:
                self._forget(old)
        if client_id not in self._sessions:
            if len(self._sessions) >= _MOST_SESSIONS:
                self.send_to(sn.Connack(sn.ReturnCode.CONGESTION), peer)
                return
            self._sessions[client_id] = Session(self, client_id, lasts=lasts)
        self._move(self._sessions[client_id], peer)
        self._sessions[client_id].connect(connect)

    def _move(self, session: Session, address: Address) -> None:
        """Binds the session to an address. Any other session at that address is lost."""
        if (other := self._by_address.get(address)) and other is not session:
            other.lose()
        if self._by_address.get(session.address) is session:
            del self._by_address[session.address]
        session.address, self._by_address[address] = address, session

    def _forget(self, session: Session) -> None:
        session.downlink.clear(settle=True)
        self.aggregator.unsubscribe_all(session.client_id)
        self._sessions.pop(session.client_id, None)

    def _publish_unconnected(self, publish: sn.Publish, peer: Address) -> None:
        """Passes on a message of QoS -1, which needs no session."""
        topic = self.new_topic_table(peer, "").name_of(publish.flags & sn.TOPIC_TYPE, publish.topic_id)
        if topic and self.aggregator.uplink.is_up:
            self.aggregator.uplink.publish(
                Publication(topic, publish.payload, 0, bool(publish.flags & sn.RETAIN))
            )
        else:
            why = "the gateway has no broker" if topic else "an unknown topic id"
            self.node.ledger.dropped_payload(
                publish.payload, why, Cause.NOT_CONNECTED if topic else Cause.REFUSED
            )


async def run(node: Node, settings: GatewaySettings) -> None:
    async with asyncio.TaskGroup() as tasks:
        gateway = await Gateway(node, settings, tasks).open(settings.port, broadcasts=True)
        tasks.create_task(gateway.aggregator.keep_connected())
        if not node.clock.is_started and node.is_up_during_setup(settings.broker):
            await gateway.aggregator.has_connected.wait()
        try:
            await node.ready()
            await node.serve_forever()
        finally:
            gateway.say_goodbye()


ROLE = Role(
    "Joins MQTT-SN devices to a broker. It acknowledges a message only once the next hop has.",
    GatewaySettings,
    run,
    serves=True,
)
