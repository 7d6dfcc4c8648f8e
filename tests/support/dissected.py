"""Decoding the packets of a recorded run, and making up packets to decode."""

import struct
from collections import deque
from socket import inet_aton

from motebed import api
from motebed.nodes.dissection.dissection import LOOK_AHEAD, Dissection
from motebed.nodes.dissection.ip import ACK, SYN, TCP, UDP
from motebed.nodes.node import Peer
from motebed.results.ledger import NodeLedger, Roster
from motebed.results.ledger_reader import LedgerReader
from motebed.results.packet_log import ARRIVED, PacketReader, PacketRecord

NAMES = ["client", "server", "standby"]
ADDRESSES = {name: f"10.0.0.{n + 1}" for n, name in enumerate(NAMES)}


def decode_run(run_folder, peers):
    """Returns every packet of a run, decoded."""
    dissection, decoded = Dissection(peers), []
    records = deque(sorted(LedgerReader(run_folder / "ledger.jsonl").new_records(), key=lambda each: each.t))
    for packet in PacketReader(run_folder / "packets.jsonl").new_records():
        while records and records[0].t <= packet.times[0] + LOOK_AHEAD:
            dissection.note(records.popleft())
        decoded.append(dissection.decode(packet))
    return decoded


def packets_of(results, scenario=None):
    """Does the same for what `run_scenario` returns. Name the scenario if it was given by its path."""
    peers = api.load(scenario or results.folder.parent / "scenario.yaml").plans[0].peers()
    return decode_run(results.folder / "run-0001", peers)


def stamped(number, size=20):
    """Returns the payload of the message client/NUMBER."""
    return NodeLedger("client", 0, Roster(NAMES), print, float).payload(number, size)


def fields_of(decoded):
    return dict(field for unit in decoded.units for field in unit.fields())


def ip_packet(protocol, source, target, body, number=1, fragment=0):
    header = struct.pack("!BxHHHBBxx", 0x45, 20 + len(body), number, fragment, 64, protocol)
    return header + inet_aton(source) + inet_aton(target) + body


def tcp_packet(source, target, seq, ack, flags, data=b"", window=100):
    header = struct.pack("!HHIIBBH4x", source[1], target[1], seq % 2**32, ack % 2**32, 0x50, flags, window)
    return ip_packet(TCP, source[0], target[0], header + data)


def udp_body(source_port, target_port, data):
    return struct.pack("!HHH2x", source_port, target_port, 8 + len(data)) + data


class Wire:
    """Holds a dissection of three nodes, and hands it packets."""

    def __init__(self, roles=None, **settings):
        self.now, self.decoded = 0.0, []
        peers = {
            name: Peer(n, ADDRESSES[name], 0.0, (roles or {}).get(name, "command"), name, None)
            for n, name in enumerate(NAMES)
        }
        peers |= {name: Peer(**vars(peers[name]) | {"settings": own}) for name, own in settings.items()}
        self.dissection = Dissection(peers)

    def packet(self, sender, receiver, data, lost=False, **facts):
        self.now += 0.01
        record = PacketRecord([sender, receiver], [self.now, self.now + 0.001], data, ARRIVED, **facts)
        if lost:
            record = PacketRecord([sender], [self.now], data, "link_loss", "switch", **facts)
        self.decoded.append(self.dissection.decode(record))
        return self.decoded[-1]

    def datagram(self, data, back=False, port=40000, **facts):
        sender, receiver, ports = ("server", "client", (999, port)) if back else (*NAMES[:2], (port, 999))
        packet = ip_packet(UDP, ADDRESSES[sender], ADDRESSES[receiver], udp_body(*ports, data))
        return self.packet(sender, receiver, packet, **facts)

    def connect(self, **options):
        return Connection(self, **options)


class Connection:
    """Sends segments between `client` and a server, which sees the client as `seen_as`."""

    def __init__(self, wire, port=40000, first_seq=1000, server="server", seen_as=None):
        self._wire, self._server = wire, server
        dialled = (ADDRESSES["client"], port), (ADDRESSES["server"], 999)
        reached = seen_as or dialled[0], (ADDRESSES[server], 999)
        self._ends = {False: (dialled, reached), True: (reached[::-1], dialled[::-1])}
        self.seqs = {False: first_seq, True: first_seq}
        for back, flags in ((False, SYN), (True, SYN | ACK)):
            self.segment(b"", flags, back)
            self.seqs[back] += 1
        self.segment(b"")

    def segment(self, data, flags=ACK, back=False, behind=0, window=100, **facts):
        """Sends a segment that starts `behind` bytes before the next new one."""
        numbers = self.seqs[back] - behind, self.seqs[not back]
        sent, arrived = (tcp_packet(*ends, *numbers, flags, data, window) for ends in self._ends[back])
        nodes = (self._server, "client") if back else ("client", self._server)
        arrived_as = None if sent == arrived or facts.get("lost") else arrived
        return self._wire.packet(*nodes, sent, arrived_as=arrived_as, **facts)

    def send(self, *parts, back=False, **facts):
        decoded = self.segment(b"".join(parts), back=back, **facts)
        self.seqs[back] += sum(map(len, parts))
        return decoded

    def get(self, *parts, **facts):
        return self.send(*parts, back=True, **facts)
