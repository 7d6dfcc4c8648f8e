"""Holds an emulated run's packets.jsonl against what its ledger knows from other sources."""

from collections import Counter
from itertools import pairwise
from socket import inet_ntoa

from motebed.engines.links import _stamps_in
from motebed.results import ledger
from motebed.results.packet_log import PacketReader

AT_A_NODE = "arrived", "corrupted"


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


def lost_messages(results, packets, senders):
    """Returns the id and cause of each `packet_lost`, and then those of the packets that did not arrive."""
    noted = {(each["id"], each["cause"]) for each in results.records("packet_lost")}
    lost = (each for each in packets if each.fate != "arrived")
    return noted, {
        (ledger.id_in(stamp, senders), each.fate) for each in lost for stamp in _stamps_in(each.data)
    }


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
