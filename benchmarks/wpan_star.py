"""Sets an 802.15.4 star beside ns-3's lr-wpan. Needs g++ and Debian's libns3-dev.

Usage: `wpan_star.py [PACKETS]`, which is how many each run makes on average.

ns-3 is given motebed's positions, and the time of each of its packets. It runs twice: as it is, and with a
clear channel assessment that covers all its 8 symbols, as IEEE 802.15.4-2006 (6.9.9) has it. wpan_star.cc
says what differs. The status is 1 if a gap to the second misses the target.
"""

import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import NamedTuple

from timing import MOTEBED, timed

from motebed import api
from motebed.topologies.radio.medium import Outline
from motebed.topologies.radio.wpan_frames import frames_of

HERE = Path(__file__).parent
SCENARIO = HERE / "wpan_star.yaml"
NS3_MODULES = ("core", "network", "mobility", "propagation", "spectrum", "lr-wpan")
NODES = 5, 10, 20, 50
OFFERED = 25, 100, 200, 400, 1000
"""Packets a second, of all nodes together. The channel carries about 200."""
MOST_POINTS, MOST_PERCENT = 5, 15


class Outcome(NamedTuple):
    delivery: float
    delay: float

    def __str__(self) -> str:
        return f"{self.delivery:.1%} | {self.delay * 1000:.1f} ms"

    def gaps_to(self, other: "Outcome") -> tuple[float, float]:
        """Returns the gap in delivery in points, and that in delay in percent."""
        return 100 * (self.delivery - other.delivery), 100 * (self.delay / other.delay - 1)


def run_motebed(nodes: int, offered: int, packets: int) -> tuple[Outcome, list[float], str]:
    """Returns the outcome, and the arguments and the input that give ns-3 the same network and packets."""
    [plan] = api.load(SCENARIO, {"nodes": nodes, "offered": offered}).plans
    [(channel, radios)] = plan.network.channels.items()
    numbers = {name: number for number, name in enumerate(radios)}
    with tempfile.TemporaryDirectory() as out:
        flags = [
            "--set",
            f"nodes={nodes}",
            "--set",
            f"offered={offered}",
            "--duration",
            f"{packets / offered}s",
        ]
        timed([*MOTEBED, "sim", str(SCENARIO), *flags, "--no-report", "--no-record", "--out", out])
        results = api.read(out)
        [run] = results.runs()
        made = (record for record in results.ledger(run["run"]) if record["event"] == "generated")
        lines = "".join(f"{numbers[record['node']]} {record['t']}\n" for record in made)
    [frame] = frames_of(Outline(round(run["bytes"] / run["packets"]), is_udp=True))
    arguments = [frame, channel.queue, channel.retries, channel.loss_at_1m, channel.path_loss_exponent]
    arguments += [length for radio in radios.values() for length in radio.place]
    return Outcome(run["delivery_of_generated"], run["latency_mean"]), arguments, lines


def run_ns3(program: Path, cca: str, arguments: list[float], lines: str) -> Outcome:
    output = subprocess.check_output([program, cca, *map(str, arguments)], input=lines, text=True)
    return Outcome(*map(float, output.split()))


def main() -> None:
    packets = int(sys.argv[1]) if sys.argv[1:] else 8000
    gaps = {"stock": [], "whole": []}
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "wpan_star")
        libraries = [f"-lns3-{module}" for module in NS3_MODULES]
        subprocess.run(
            ["g++", "-O1", "-std=c++17", HERE / "wpan_star.cc", "-o", program, *libraries], check=True
        )
        print("| nodes | packets a second | motebed | | ns-3 | | gaps | ns-3, whole CCA | | gaps |")
        print("|--:" * 10 + "|")
        for nodes, offered in product(NODES, OFFERED):
            ours, arguments, lines = run_motebed(nodes, offered, packets)
            cells = [nodes, offered, ours]
            for cca, found in gaps.items():
                theirs = run_ns3(program, cca, arguments, lines)
                found.append(ours.gaps_to(theirs))
                cells += [theirs, "{:+.1f} points, {:+.1f}%".format(*found[-1])]
            print("|", " | ".join(map(str, cells)), "|", flush=True)

    print(f"\nFrames have {arguments[0]} bytes. The target is {MOST_POINTS} points and {MOST_PERCENT}%.")
    misses = {}
    for cca, found in gaps.items():
        misses[cca] = sum(
            abs(points) > MOST_POINTS or abs(percent) > MOST_PERCENT for points, percent in found
        )
        widest = "{:.1f} points and {:.1f}%".format(
            *(max(map(abs, each)) for each in zip(*found, strict=True))
        )
        print(
            f"ns-3 with its {cca} CCA: {misses[cca]} of {len(found)} miss it. The widest gaps are {widest}."
        )
    sys.exit(misses["whole"] > 0)


if __name__ == "__main__":
    main()
