"""Tests that a run shows only the metrics, and names only the libraries, that concern it."""

import re
from importlib import metadata

import pytest
from support.runs import run_scenario

from motebed.results.metrics import METRICS

UDP = """
duration: 2s
nodes:
  server: {role: udp.echo}
  client: {role: udp.ping, to: server, every: 100ms}
"""
SHOWN = {"sent", "lost", "delivery_ratio", "latency_p50"}
HIDDEN = {"recovery_time", "failover_time", "failovers", "misdelivered", "untracked", "battery_life"}
PROTOCOLS_LIBRARIES = {"aiocoap", "aiohttp", "websockets", "pyoxigraph"}


@pytest.fixture(scope="module")
def ping(tmp_path_factory):
    return run_scenario("sim", UDP, tmp_path_factory.mktemp("ping"), "--report")


def test_the_terminal_s_table_shows_only_the_metrics_that_apply(ping):
    rows = set(re.findall(r"^\s*(\w+)", ping.stdout, re.MULTILINE))
    assert rows >= SHOWN
    assert rows & HIDDEN == set()


def test_the_report_shows_only_the_metrics_that_apply(ping):
    page = (ping.folder / "report.html").read_text()
    assert set(re.findall(r"</b>(\w+)</div>", page)) >= SHOWN
    assert set(re.findall(r">(\w+)<", page)) & HIDDEN == set()


def test_every_built_in_metric_is_stored_all_the_same(ping):
    assert set(METRICS) >= HIDDEN
    assert list(ping.metrics) == list(METRICS)
    assert set(ping.table("runs.csv")[0]) >= set(METRICS)
    assert set(ping.table("run-0001/nodes.csv")[0]) >= set(METRICS)
    assert [row["metric"] for row in ping.table("points.csv")] == list(METRICS)


@pytest.mark.parametrize(
    ("server", "client", "libraries"),
    [
        ("udp.echo", "udp.ping", set()),
        ("aiocoap.server", "aiocoap.device", {"aiocoap"}),
        ("http.server", "http.device", {"aiohttp", "websockets"}),
    ],
)
def test_the_environment_names_the_libraries_of_the_run_s_protocols_and_no_others(
    server, client, libraries, tmp_path
):
    scenario = UDP.replace("udp.echo", server).replace("udp.ping", client)
    environment = run_scenario("sim", scenario, tmp_path).run["environment"]
    assert environment.keys() & PROTOCOLS_LIBRARIES == libraries
    # Every run has named these two since the first release.
    for name in (*libraries, "paho-mqtt", "networkx"):
        assert environment[name] == metadata.version(name)
