"""Scenarios of several shapes at one size and at ten times that. A ratio near 10 is linear growth."""

import resource
import sys
import tempfile
from pathlib import Path

from timing import MOTEBED, timed

SIZES = 400, 4000
START = "duration: 5s\nnodes:\n  b: {role: mqtt.broker}\n"
# The subscribers' count and filter, and the publishers' count and topic.
SHAPES = {
    "a wildcard filter for each subscriber": ("N", "cmd/{name}/#", "N", "cmd/d-1/{name}"),
    "one topic for all subscribers": ("N", "cmd", "1", "cmd"),
    "one shared subscription": ("N", "$share/g/t/#", "N", "t/{name}"),
}


def cost(shape: tuple[str, ...], size: int) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of a simulation."""
    subscribers, topic_filter, publishers, topic = (str(size) if each == "N" else each for each in shape)
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "scenario.yaml")
        scenario.write_text(
            f"{START}"
            f"  d: {{role: mqtt.subscriber, broker: b, count: {subscribers}, topic: '{topic_filter}'}}\n"
            f"  s: {{role: mqtt.publisher, broker: b, count: {publishers}, topic: '{topic}', every: 5s}}\n"
        )
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        _, _, megabytes = timed([*MOTEBED, "sim", str(scenario), "--no-report", "--out", f"{folder}/out"])
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, megabytes


def main() -> None:
    """Takes the two sizes, if they are to be others."""
    sizes = tuple(map(int, sys.argv[1:])) or SIZES
    print("| shape | CPU time | peak memory |\n|---|--:|--:|")
    for name, shape in SHAPES.items():
        (seconds, megabytes), (more_seconds, more_megabytes) = (cost(shape, size) for size in sizes)
        print(f"| {name} | x {more_seconds / seconds:.1f} | x {more_megabytes / megabytes:.1f} |", flush=True)


if __name__ == "__main__":
    main()
