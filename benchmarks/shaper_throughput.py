"""How many packets a second the userspace shaper carries. Needs root.

One lane with a delay of 10 ms, between two veth pairs in a namespace of its own. This process sends.
"""

import os
import socket
import subprocess
import sys
import time

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.tools import python_command, run_batch
from motebed.engines.emu.messages import Finish, ShaperReport, Start
from motebed.engines.emu.network import host_stack
from motebed.engines.emu.network.wiring import Lane
from motebed.engines.emu.processes import shaper
from motebed.engines.emu.processes.shaper import ShaperJob
from motebed.seeds import Seeds
from motebed.topologies.curves import Constant
from motebed.topologies.link import Profile

SECONDS = 5
FRAME = bytes.fromhex("020000000002 020000000001 0800").ljust(114, b"\0")


def carry(rate: int) -> str:
    near, far = Channel.pair()
    with subprocess.Popen(python_command(shaper.__name__, far.fileno()), pass_fds=[far.fileno()]):
        lane = Lane("a", "b", Profile(delay=Constant(0.01)), "entry", "exit", can_be_cut=False)
        near.send_job(ShaperJob([lane], Seeds(1, 0), 1.0))
        near.receive_message()
        began = time.monotonic()
        near.send_message(Start(began))
        before, sent = host_stack.traffic_of(os.getpid())[2], 0
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as source:
            source.bind(("source", 0))
            while (elapsed := time.monotonic() - began) < SECONDS:
                for _ in range(due := min(int(elapsed * rate) - sent, 500)):
                    source.send(FRAME)
                sent += due
                time.sleep(0.0005)
        time.sleep(0.5)
        arrived = host_stack.traffic_of(os.getpid())[2] - before
        near.send_message(Finish())
        report = next(each for each in iter(near.receive_message, None) if isinstance(each, ShaperReport))
        worst = report.lag.worst
        near.close()
    return f"| {sent / SECONDS:,.0f} | {sent - arrived:,} | {worst * 1000:.1f} ms |"


if __name__ == "__main__":
    syscalls.unshare(syscalls.NEW_NETWORK)
    host_stack.silence_ipv6()
    pairs = ("source", "entry"), ("exit", host_stack.INTERFACE)
    run_batch(
        "ip",
        [line for a, b in pairs for line in (f"link add {a} up type veth peer name {b}", f"link set {b} up")],
    )
    print("| packets a second | dropped | latest |\n|--:|--:|--:|")
    for wanted in map(int, sys.argv[1:] or (30_000, 60_000, 120_000, 240_000)):
        print(carry(wanted), flush=True)
