"""Tracks two stock clients at a high rate. `tracking_rate.py [MESSAGES_A_SECOND...]`; needs root.

Each rate runs untracked and tracked. The cost is the processor time of the whole command.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import MOTEBED

SECONDS = 20
# It writes a line for each message, and keeps its rate however long a write takes.
PACER = """
import sys, time
rate, start = int(sys.argv[1]), time.monotonic()
for seq in range(rate * int(sys.argv[2])):
    time.sleep(max(0, start + seq / rate - time.monotonic()))
    print('{"seq": %d}' % seq, flush=True)
"""
SCENARIO = """
duration: {duration}s
drain: 1s
nodes:
  broker: {{role: mqtt.broker}}
  reader: {{role: command, command: mosquitto_sub -h broker -t t -q 1 -F %l, {track}}}
  writer:
    {{role: command, start: 0.5s, {track}
     command: [sh, -c, '"$MOTEBED_PYTHON" pacer.py {rate} {seconds} | mosquitto_pub -h broker -t t -q 1 -l']}}
expect: [reader.exits == 0]
"""


def processor_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(rate: int, track: str, folder: Path) -> tuple[dict, float]:
    text = SCENARIO.format(duration=SECONDS + 1, seconds=SECONDS, rate=rate, track=track)
    (folder / "rate.yaml").write_text(text)
    flags = ["--runtime", "process", "--no-report", "--overwrite", "--out", folder / "out"]
    before = processor_time()
    subprocess.run([*MOTEBED, "run", folder / "rate.yaml", *flags], capture_output=True, check=False)
    return json.loads((folder / "out/summary.json").read_text())["runs"][0], processor_time() - before


if __name__ == "__main__":
    print("| messages a second | verdict | delivered | the tap was behind by | cost against untracked |")
    print("|--:|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory(prefix="tracking-") as scratch:
        (Path(scratch) / "pacer.py").write_text(PACER)
        for rate in [int(each) for each in sys.argv[1:]] or [2000]:
            _, plain = run(rate, "", Path(scratch))
            result, tracked = run(rate, "track: {json: seq},", Path(scratch))
            verdict = "; ".join([result["verdict"], *result["problems"][:1]])
            counts = f"{result['metrics']['delivered']:,} of {rate * SECONDS:,}"
            lag = 1000 * result["environment"]["worst_tracker_lag"]
            print(f"| {rate:,} | {verdict} | {counts} | {lag:.0f} ms | {tracked / plain:.2f} |", flush=True)
