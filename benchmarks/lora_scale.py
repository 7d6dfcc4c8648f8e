"""Simulates a day of LoRa fleets of several sizes, to show whether CPU time goes with the packets.

If it does, the time for a packet stays level. With the square of the nodes it would grow as the fleet does.
Times are those of whole commands, less that of a command with one node.
"""

import resource
import tempfile
from pathlib import Path

from timing import MOTEBED, timed

from motebed import api

SCENARIO = Path(__file__).parent / "lora_fleet.yaml"
FLEETS = 500, 1500, 5000


def cost(nodes: int) -> tuple[int, float, float]:
    """Returns the packets, the CPU seconds and the peak megabytes of a simulation."""
    with tempfile.TemporaryDirectory() as out:
        flags = ["--set", f"nodes={nodes}", "--no-report", "--no-record", "--out", out]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        _, _, megabytes = timed([*MOTEBED, "sim", str(SCENARIO), *flags])
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        [run] = api.read(out).runs()
    return run["packets"], after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, megabytes


def main() -> None:
    _, start_up, _ = cost(1)
    print("| nodes | packets | CPU time | for a packet | against the first | peak memory |")
    print("|--:" * 6 + "|")
    first = None
    for nodes in FLEETS:
        packets, seconds, megabytes = cost(nodes)
        each = (seconds - start_up) / packets
        first = first or each
        times = f"{seconds - start_up:.1f} s | {each * 1e6:.0f} µs | x {each / first:.2f}"
        print(f"| {nodes:,} | {packets:,} | {times} | {megabytes:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
