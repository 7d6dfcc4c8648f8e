"""Times runs in virtual time, each as a ratio to the time that it covers. `virtual_time.py [DEVICES]`.

The last is a fleet of that many devices, 2,000 by default, at a message a second each.
"""

import json
import sys
import tempfile
from pathlib import Path

from timing import MOTEBED, timed

FLEET = """
duration: {duration}s
nodes:
  broker: {{role: mqtt.broker}}
  dashboard: {{role: mqtt.subscriber, broker: broker, topic: "farm/#", qos: 1}}
  device: {{role: mqtt.publisher, count: {devices}, broker: broker, topic: "farm/{{name}}", qos: 1,
    every: {every}s, link: {{delay: 20ms}}}}
expect: [lost == 0]
"""


def measure(folder: Path, devices: int, duration: float, every: float) -> str:
    scenario, out = folder / "fleet.yaml", folder / "out"
    scenario.write_text(FLEET.format(devices=devices, duration=duration, every=every))
    flags = "--virtual-time", "--no-report", "--overwrite", "--out", str(out)
    _, seconds, _ = timed([*MOTEBED, "run", str(scenario), *flags])
    [run] = json.loads((out / "summary.json").read_text())["runs"]
    return (
        f"{devices:,} devices for {duration:g} s: {seconds:.1f} s, {duration / seconds:.3g} times real time; "
        f"{run['verdict']}, {run['metrics']['delivered']:,} delivered"
    )


def main() -> None:
    fleet = int(sys.argv[1]) if sys.argv[1:] else 2000
    with tempfile.TemporaryDirectory() as scratch:
        for case in [(5, 0.1, 0.1)] * 3 + [(5, 3600, 60), (fleet, 10, 1)]:
            print(measure(Path(scratch), *case), flush=True)


if __name__ == "__main__":
    main()
