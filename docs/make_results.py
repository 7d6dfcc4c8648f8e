"""Makes results/reference/ again: each study's means, and the figures that a page shows.

Usage: `make_results.py [NAME...]`

Without root it leaves out those that are emulated.
"""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
TARGET = CHECKOUT / "results" / "reference"
EMULATED = {"quickstart": []}
SIMULATED = [
    "gacoap",
    *(f"gacoap-{name}" for name in ("devices", "gateway", "listen", "channel")),
    *(f"gmm-{n}" for n in range(1, 5)),
    "gmm-age",
    "aimd",
    "aimd-scale",
    "aimd-change",
    "aimd-wait",
    "protocols",
    "protocols-commands",
    "topic-routing",
]
STUDIES = ["capacity-802154", "capacity-lora"]
ALSO = {
    "quickstart": ["sent", "lost", "failover_detect", "recovery_time"],
    "gacoap-gateway": ["rtt_mean", "sent", "charge_per_message", "battery_life", "battery_life_listening"],
    "gacoap-channel": ["rtt_mean"],
    "gacoap-listen": ["battery_life_listening"],
    "capacity-802154": ["packets_per_message"],
    "capacity-lora": ["packets_per_message"],
    "aimd": ["aimd_cycle", "losses_per_check", "redundant_ratio"],
    "protocols": ["latency_p99"],
    "protocols-commands": ["latency_p99"],
    "topic-routing": ["link_bytes"],
}
"""Metrics to keep besides those that are drawn."""


def shown_figures() -> set[Path]:
    """Returns the figures that the manual's pages show. No others are kept."""
    pages = [CHECKOUT / "README.md", *CHECKOUT.glob("docs/**/*.md")]
    text = "".join(page.read_text() for page in pages)
    return {TARGET / name for name in re.findall(r"!\[.*?\]\([./]*results/reference/(.*?)\)", text)}


def keep(out: Path, target: Path) -> None:
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir(parents=True)
    for figure in shown_figures():
        if figure.parent == target:
            shutil.copyfile(out / "figures" / figure.name, figure)
    plots = json.loads((out / "summary.json").read_text())["plots"]
    wanted = {*(plot["y"] for plot in plots), *ALSO.get(target.name, ())}
    with (out / "points.csv").open(newline="") as source, (target / "points.csv").open("w") as kept:
        rows = csv.DictReader(source)
        columns = rows.fieldnames[: rows.fieldnames.index("ci95") + 1]
        writer = csv.DictWriter(kept, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for row in (row for row in rows if row["metric"] in wanted):
            writer.writerow(
                row | {name: row[name] and f"{float(row[name]):.6g}" for name in ("mean", "ci95")}
            )


def main() -> None:
    commands = {f"papers/{name}": ["sim"] for name in SIMULATED}
    commands |= {f"studies/{name}": ["sim"] for name in STUDIES}
    if os.geteuid() == 0:
        commands |= {name: ["run", *flags] for name, flags in EMULATED.items()}
    for scenario, command in commands.items():
        if (name := Path(scenario).name) in (sys.argv[1:] or [name]):
            with tempfile.TemporaryDirectory() as out:
                began = time.monotonic()
                done = subprocess.run(
                    [sys.executable, "-m", "motebed", *command, scenario, "--out", out],
                    capture_output=True,
                    text=True,
                    check=False,
                )
                if done.returncode:
                    errors = [line for line in done.stderr.splitlines() if line.startswith("error")]
                    print(f"{name} did not pass", *errors, sep="\n")
                # An inconclusive run is left out of the means, and the rest still stand.
                if done.returncode not in (0, 3):
                    sys.exit(done.returncode)
                print(f"{name}: {time.monotonic() - began:.0f} s", flush=True)
                keep(Path(out), TARGET / name)


if __name__ == "__main__":
    main()
