"""What recording costs, and how long the page of a large run takes to write and to open in Chromium."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

# Each message takes about five packets.
SCENARIO = """
duration: {seconds}s
topology: {{line: [field, core]}}
nodes:
  broker: {{role: mqtt.broker, at: core}}
  dashboard: {{role: mqtt.subscriber, at: core, broker: broker, topic: "farm/#", qos: 1}}
  sensor:
    role: mqtt.publisher
    count: {devices}
    at: field
    link: {{delay: 30ms, loss: 1%}}
    broker: broker
    topic: "farm/{{name}}"
    qos: 1
    every: {every}s
faults: [{{at: {fault}s, crash: dashboard, for: 2s}}]
"""
CASES = {"5 nodes": (3, 10, 1), "1,000 nodes": (1000, 60, 10), "a million packets": (100, 2000, 1)}
FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]


def seconds_of(*words: object) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "motebed", *map(str, words)], capture_output=True, check=True)
    return time.perf_counter() - began


def seconds_to_open(browser: Browser, path: Path) -> float:
    page = browser.new_page()
    began = time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]")
    page.evaluate("new Promise(drawn => requestAnimationFrame(() => setTimeout(drawn)))")
    took = time.perf_counter() - began
    page.close()
    return took


def main() -> None:
    print("| run | packets | `sim` | with `--record` | `view` | page | opens in | against the first |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    openings = []
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        scenario, out = Path(scratch, "fleet.yaml"), Path(scratch, "out")
        for name, (devices, seconds, every) in CASES.items():
            scenario.write_text(
                SCENARIO.format(devices=devices, seconds=seconds, every=every, fault=seconds // 2)
            )
            simulate = "sim", scenario, "--out", out, "--overwrite", "--no-report"
            plain, recorded = seconds_of(*simulate), seconds_of(*simulate, "--record")
            viewing, page = seconds_of("view", out, "--no-open"), out / "run-0001/view.html"
            with (out / "run-0001/packets.jsonl").open("rb") as file:
                packets = sum(1 for _ in file)
            openings.append(min(seconds_to_open(browser, page) for _ in range(3)))
            cells = (
                *(name, f"{packets:,}", f"{plain:.1f} s", f"x {recorded / plain:.2f}", f"{viewing:.1f} s"),
                *(
                    f"{page.stat().st_size / 1e6:.1f} MB",
                    f"{openings[-1]:.1f} s",
                    f"x {openings[-1] / openings[0]:.1f}",
                ),
            )
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
