"""Holds an emulated run's packets.jsonl against what its ledger knows from other sources."""

from collections import Counter, defaultdict
from itertools import pairwise
from socket import inet_ntoa

from motebed import api
from motebed.results import ledger
from motebed.results.packet_log import PacketReader
from motebed.results.stamps import stamps_in

AT_A_NODE = "arrived", "corrupted"
# tc can follow all of these links. Each has one way to lose a packet, but for that of `both`.
DROPS = """
duration: 3s
drain: 2s
topology: {line: [west, middle, east], link: {delay: 5ms}}
nodes:
  echo: {role: udp.echo, at: east}
  near: {role: udp.echo, at: west}
  lossy: {role: udp.ping, at: west, to: near, every: 40ms, link: {delay: 20ms, jitter: 15ms, loss: 20%}}
  slow: {role: udp.ping, at: west, to: near, every: 40ms, size: 500, link: {up: {rate: 50kbit, queue: 3}}}
  both: {role: udp.ping, at: west, to: near, every: 40ms, size: 500,
    link: {up: {rate: 30kbit, queue: 3, loss: 20%}}}
  cut: {role: udp.ping, at: west, to: near, every: 40ms, link: {up: {delay: 100ms}}}
  far: {role: udp.ping, at: west, to: echo, every: 40ms}
faults:
  - {at: 0.2s, for: 0.5s, cut: cut}
  - {at: 0.8s, for: 0.6s, freeze: middle}
  - {at: 2s, for: 0.6s, power_off: echo}
"""


def packets_of(results):
    return list(PacketReader(results.folder / "run-0001/packets.jsonl").new_records())


def traffic(results, packets):
    """Returns what each node sent and received by its interface's counters, and then by the record."""
    counted, recorded = Counter(), Counter()
    for record in results.records("traffic"):
        for name in ("packets", "bytes", "packets_in", "bytes_in"):
            counted[record["node"], name] += record[name]
    nodes = {node for node, _ in counted}
    for packet in packets:
        first, last = packet.path[0], packet.path[-1]
        if not packet.is_copy and not packet.is_injected:
            recorded.update({(first, "packets"): 1, (first, "bytes"): len(packet.data)})
        if packet.fate in AT_A_NODE and last in nodes:
            recorded.update(
                {(last, "packets_in"): 1, (last, "bytes_in"): len(packet.arrived_as or packet.data)}
            )
    return +counted, recorded


def drops(results, packets, fates=("link_loss", "link_overflow")):
    """Returns what each link direction dropped by its shaper's counters, and then by the record."""
    counted = Counter({(each["source"], each["target"]): each["dropped"] for each in results.records("link")})
    return +counted, Counter((each.path[-1], each.towards) for each in packets if each.fate in fates)


def _datagram(packet):
    return packet.path[0], packet.data[4:6], packet.data[9], packet.data[18:20]


def lost_messages(results, packets, senders):
    """Returns the id and cause of each `packet_lost`, and then those of the packets that did not arrive."""
    noted = {(each["id"], each["cause"]) for each in results.records("packet_lost")}
    # Only the first fragment of a datagram shows its message.
    shown = defaultdict(set)
    for each in packets:
        shown[_datagram(each)] |= {ledger.id_in(stamp, senders) for stamp in stamps_in(each.data)}
    lost = (each for each in packets if each.fate != "arrived")
    return noted, {(message, each.fate) for each in lost for message in shown[_datagram(each)]}


def is_well_formed(packet, network):
    """Says whether a record's way follows the network's links, forwards in time."""
    hops = {(source, target) for source, target, _ in network.directions()}
    way = [*packet.path, *filter(None, [packet.towards])]
    senders = {host.name: host.address for host in network.hosts}
    return (
        set(pairwise(way)) <= hops
        and len(packet.times) == len(packet.path)
        and packet.times == sorted(packet.times)
        and (packet.is_injected or packet.is_copy or senders[packet.path[0]] == inet_ntoa(packet.data[12:16]))
    )


def assert_agrees_with_ledger(results, link_fates=("link_loss", "link_overflow")):
    """Makes every check above, and returns the packets."""
    packets = packets_of(results)
    network = api.load(results.folder / "run-0001/scenario.yaml").plans[0].network
    assert [packet for packet in packets if not is_well_formed(packet, network)] == []
    assert [notice for notice in results.run["notices"] if "record" in notice or "packets" in notice] == []
    counted, recorded = traffic(results, packets)
    assert recorded == counted
    counted, recorded = drops(results, packets, link_fates)
    assert recorded == counted
    noted, recorded = lost_messages(results, packets, [host.name for host in network.hosts])
    # A damaged packet may go on to be lost, which is then its fate.
    lost = {message for message, _ in recorded}
    assert {
        (id_, cause) for id_, cause in noted - recorded if cause != "corrupted" or id_ not in lost
    } == set()
    return packets


def fates_by_link(packets):
    """Returns where and how packets ended, but for those that arrived or were still under way."""
    return {(p.path[-1], p.towards, p.fate) for p in packets if p.fate not in ("arrived", "under_way")}
