"""Draws how one client's interval between checks went, as Figure 3 of the paper on active subscription."""

from itertools import islice

from motebed.nodes.plugin import RunView
from motebed.results.figure_style import BLUE, RED, shortened

_MOST_CHECKS = 100


def draw_checks(run: RunView) -> None:
    clients = {name: node for name, node in run.nodes.items() if node.role == "smartspace.client"}
    name = next(
        (name for name, node in clients.items() if dict(node.settings)["strategy"] != "passive"), None
    )
    if name is None:
        return
    own = ({"t": r["t"], **r["values"]} for r in run.records("measured") if r["node"] == name)
    checks = list(islice((values for values in own if "check_time" in values), _MOST_CHECKS))
    lossy = [check for check in checks if check["missed"]]
    caption = "A cross marks a check that found updates missed."
    axes = run.figure("checks", f"Checks of {shortened(name)}", caption)
    axes.plot([c["t"] for c in checks], [c["check_time"] for c in checks], ".-", color=BLUE, lw=0.8)
    axes.plot([c["t"] for c in lossy], [c["check_time"] for c in lossy], "x", color=RED)
    axes.set(xlabel="time (s)", ylabel="interval (s)", ylim=(0, None))
