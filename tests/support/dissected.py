"""Decoding the packets of a recorded run, and making up packets to decode."""

from collections import deque

from motebed import api
from motebed.nodes.dissection.dissection import LOOK_AHEAD, Dissection
from motebed.results.ledger_reader import LedgerReader
from motebed.results.packet_log import PacketReader


def decode_run(run_folder, peers):
    """Returns every packet of a run, decoded."""
    dissection, decoded = Dissection(peers), []
    records = deque(sorted(LedgerReader(run_folder / "ledger.jsonl").new_records(), key=lambda each: each.t))
    for packet in PacketReader(run_folder / "packets.jsonl").new_records():
        while records and records[0].t <= packet.times[0] + LOOK_AHEAD:
            dissection.note(records.popleft())
        decoded.append(dissection.decode(packet))
    return decoded


def decoded_packets(run_folder):
    """Does the same for a run whose folder holds all of its scenario."""
    return decode_run(run_folder, api.load(run_folder / "scenario.yaml").plans[0].peers())
