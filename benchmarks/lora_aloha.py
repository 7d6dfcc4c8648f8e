"""Sets LoRa without capture beside pure ALOHA, in which a frame survives with the chance exp(-2G).

G is the time on air of all frames that are sent, as a share of the run. The status is 1 if a gap misses the
target.
"""

import math
import sys
import tempfile
from pathlib import Path

from motebed import api

SCENARIO = Path(__file__).parent / "lora_fleet.yaml"
LOADS = 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0
NODES, PACKETS = 500, 15_000
MOST_POINTS = 2


def simulate(gap: float, seconds: float) -> dict[str, float]:
    # A duty cycle would hold frames back, and their times would then not be Poisson's.
    params = {"nodes": NODES, "gap": gap, "capture": False, "duty_cycle": "100%"}
    with tempfile.TemporaryDirectory() as out:
        [run] = api.simulate(api.load(SCENARIO, params, duration=f"{seconds}s"), out, record=False).runs()
    return run


def main() -> None:
    probe = simulate(gap=1000, seconds=100)
    frame = probe["airtime"] / probe["sent"]
    print(f"{NODES} nodes, frames of {frame * 1000:.3f} ms.\n")
    print("| G | packets | delivered | exp(-2G) | gap |\n|--:|--:|--:|--:|--:|")
    gaps = []
    for load in LOADS:
        run = simulate(NODES * frame / load, PACKETS * frame / load)
        delivery, theory = run["delivery_of_generated"], math.exp(-2 * load)
        gaps.append(100 * (delivery - theory))
        print(
            f"| {load} | {run['generated']:,} | {delivery:.1%} | {theory:.1%} | {gaps[-1]:+.1f} points |",
            flush=True,
        )
    widest = max(map(abs, gaps))
    print(f"\nThe widest gap is {widest:.1f} points. The target is {MOST_POINTS}.")
    sys.exit(widest > MOST_POINTS)


if __name__ == "__main__":
    main()
