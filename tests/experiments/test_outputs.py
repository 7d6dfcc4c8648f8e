"""Tests statistics, the report, the export and the Python API."""

import asyncio
import base64
import os
import re
import shlex
import shutil
import subprocess
import xml.etree.ElementTree as ElementTree
from collections import defaultdict

import pandas as pd
import pytest
from support.runs import ENGINES, motebed, run_scenario, write_scenario

from motebed import api
from motebed.results.statistics import estimate

HOSTILE = '<script>document.title="hacked"</script> $x^2$ "q" \\'
STUDY = f"""
duration: 10s
repeat: 3
sweep:
  label: [plain, '{HOSTILE}', '=1+1']
  loss: [0%, 20%]
nodes:
  '{HOSTILE}': {{role: udp.echo}}
  probe: {{role: udp.ping, to: '{HOSTILE}', every: 100ms, link: {{delay: 10ms, jitter: 5ms, loss: $loss}}}}
  broker: {{role: mqtt.broker, users: {{u: $label}}}}
faults: [{{at: 5s, for: 1s, freeze: '{HOSTILE}'}}]
expect: [lost == 0]
plots:
  - {{x: loss, y: delivery_ratio, title: '{HOSTILE}', published: [{{label: theory, points: [[20%, 80%]]}}]}}
  - {{x: label, y: latency_p99, log_y: true}}
  - {{x: loss, y: lost, where: {{label: [plain, '=1+1']}}}}
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return run_scenario("sim", STUDY, tmp_path_factory.mktemp("outputs"), "--report")


def test_the_interval_is_student_s():
    # The standard deviation is 1.5811, and t(0.975, 4) is 2.7764.
    found = estimate([1, 2, 3, 4, 5])
    assert found.n == 5
    assert found.mean == 3
    assert found.ci95 == pytest.approx(1.9632, abs=1e-4)
    assert estimate([7]).ci95 is None
    assert estimate([]).mean is None


def test_each_point_has_the_mean_of_its_repetitions(study):
    lost = [run["metrics"]["lost"] for run in study.summary["runs"][3:6]]
    row = next(
        r
        for r in study.table("points.csv")
        if (r["label"], r["loss"], r["metric"]) == ("plain", "20%", "lost")
    )
    assert row["n"] == "3"
    assert float(row["mean"]) == pytest.approx(sum(lost) / 3)
    assert float(row["ci95"]) > 0
    assert len(study.summary["points"]) == 6
    assert study.table("runs.csv")[-1]["label"] == "'=1+1"


def texts_in(svg):
    return [
        "".join(each.itertext())
        for each in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    ]


def test_figures_are_saved_and_say_what_they_show(study):
    figures = study.folder / "figures"
    assert {path.stem for path in figures.glob("*.pdf")} == {path.stem for path in figures.glob("*.svg")}
    assert {"timeline", "topology", "latency-cdf", "delay"} <= {path.stem for path in figures.glob("*.svg")}
    texts = texts_in((figures / "delivery_ratio-by-loss-1.svg").read_text())
    assert {"loss (%)", "delivery_ratio (%)", "plain", "theory"} <= set(texts)
    assert any(text.startswith("<script>") for text in texts)
    chosen = texts_in((figures / "lost-by-loss-3.svg").read_text())
    assert [text for text in chosen if text.startswith(("plain", "<", "="))] == ["plain", "=1+1"]


@pytest.mark.needs("chromium")
def test_the_report_loads_offline_in_a_browser_and_text_stays_text(study, tmp_path):
    # A copy with a probe of our own, since the page allows no script.
    page = (study.folder / "report.html").read_text()
    drawn = "[...document.images].map(image => image.naturalWidth > 0)"
    probe = f"<script>onload = () => document.body.dataset.drawn = {drawn}</script>"
    (tmp_path / "page.html").write_text(re.sub("<meta http-equiv.*?>", "", page) + probe)
    disabled = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["headless", "no-first-run", *(f"disable-{what}" for what in disabled), "dump-dom"]
    flags += [f"user-data-dir={tmp_path / 'profile'}", *["no-sandbox"] * (os.geteuid() == 0)]
    command = [shutil.which("chromium"), *(f"--{flag}" for flag in flags), (tmp_path / "page.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert 'data-drawn="true,true,true,true,true,true,true,true"' in shown
    assert "<title>scenario: fail</title>" in shown
    assert "holds in 9 of 18 runs; run-0004 found" in shown
    assert "&lt;script&gt;" in shown
    assert not re.search(r'(src|href)="(?!data:|figures/|run-\d+/view\.html")', page)


def test_report_rebuilds_the_same_page_from_the_folder_alone(study, tmp_path):
    copy = shutil.copytree(study.folder, tmp_path / "moved")
    (copy / "report.html").unlink()
    assert motebed("report", copy).returncode == 0
    assert (copy / "report.html").read_text() == (study.folder / "report.html").read_text()


@pytest.mark.parametrize("command", [["report"], ["export", "--to", "omnetpp"]])
def test_a_folder_that_holds_no_results_is_refused(command, tmp_path):
    assert "not a result folder" in motebed(*command, tmp_path).stderr
    (tmp_path / "summary.json").write_text('{"format": 1}')
    done = motebed(*command, tmp_path)
    assert done.returncode == 2
    assert "is damaged" in done.stderr


@pytest.mark.parametrize("engine", ENGINES)
def test_a_drill_s_report_marks_the_fault_and_the_decisions(engine, tmp_path):
    results = run_scenario(engine, "drills/crash", tmp_path, "--report", "--duration", "4s").ran_through()
    page = (results.folder / "report.html").read_text()
    timeline = base64.b64decode(re.search(r'base64,([^"]+)" alt="Deliveries', page)[1])
    labels = texts_in(timeline)
    assert "crash primary" in labels
    # On real packets the two decisions may lie far enough apart for a label each.
    assert "dead, move" in labels or (engine == "run" and {"dead", "move"} <= set(labels))
    assert "takes 4 from primary" in page


def test_the_report_of_a_thousand_runs_stays_small(tmp_path):
    scenario = """
        duration: 2s
        repeat: 10
        sweep: {loss: {from: 1%, to: 25%, step: 1%}, size: [10, 20, 30, 40]}
        nodes: {e: {role: udp.echo}, p: {role: udp.ping, to: e, size: $size, link: {loss: $loss}}}
    """
    results = run_scenario("sim", scenario, tmp_path, "--report")
    assert len(results.summary["runs"]) == 1000
    assert (results.folder / "report.html").stat().st_size < 500_000


TOKENS = {
    "version": 2,
    "run": 2,
    "attr": 3,
    "itervar": 3,
    "scalar": 4,
    "statistic": 3,
    "field": 3,
    "vector": 5,
}


def read_omnetpp(path):
    """Parses a file, as strictly about line types and token counts as OMNeT++'s reader does."""
    found = defaultdict(list)
    for tokens in filter(None, map(shlex.split, path.read_text().replace("'", "\\'").splitlines())):
        if tokens[0].isdecimal():
            assert tokens[0] in [vector[0] for vector in found["vector"]]
        assert len(tokens) == (3 if tokens[0].isdecimal() else TOKENS[tokens[0]])
        found[tokens[0]].append(tokens[1:])
    return found


def test_export_to_omnetpp(study):
    assert "18 runs" in motebed("export", study.folder, "--to", "omnetpp").stdout
    scalars, vectors = (read_omnetpp(study.folder / f"omnetpp/run-0010.{kind}") for kind in ("sca", "vec"))
    metrics = study.summary["runs"][9]["metrics"]
    assert scalars["version"] == [["3"]]
    assert scalars["run"] == vectors["run"]
    assert len({read_omnetpp(path)["run"][0][0] for path in study.folder.glob("omnetpp/*.sca")}) == 18
    assert scalars["itervar"] == [["label", HOSTILE], ["loss", "20%"]]
    assert ["scenario", "lost", str(metrics["lost"])] in scalars["scalar"]
    assert vectors["vector"] == [["0", f"scenario.{HOSTILE}", "latency:vector", "TV"]]
    times, latencies = zip(*((float(time), float(value)) for time, value in vectors["0"]), strict=True)
    assert list(times) == sorted(times)
    assert len(times) == metrics["delivered"]
    assert sum(latencies) == pytest.approx(float(dict(scalars["field"])["sum"]))
    assert sum(latencies) / len(latencies) == pytest.approx(metrics["latency_mean"])


def test_the_api_works_inside_a_running_loop_and_gives_rows_for_pandas(study, tmp_path):
    async def notebook_cell():
        loaded = api.load(
            write_scenario(tmp_path, STUDY), {"label": "plain", "loss": ["0%", "20%"]}, repeat=2
        )
        return api.simulate(loaded, tmp_path / "out")

    results = asyncio.run(notebook_cell())
    runs = pd.DataFrame(results.runs())
    assert results.verdict == "fail"
    assert list(runs["loss"]) == [0, 0, 0.2, 0.2]
    assert runs["lost"].dtype == "int64"
    assert runs["fingerprint"][2] == study.summary["runs"][3]["fingerprint"]
    points = pd.DataFrame(api.read(tmp_path / "out").points()).set_index(["loss", "metric"])
    assert points.loc[(0.2, "lost"), "mean"] == runs["lost"][2:].mean()
    assert list(pd.DataFrame(results.nodes()).query("run == 1")["node"]) == [HOSTILE, "probe", "broker"]
    assert sum(record["event"] == "sent" for record in results.ledger(3)) == 100
    assert results.report().exists()


def test_the_api_raises_bad_input():
    with pytest.raises(api.BadInput, match="Did you mean 'loss'"):
        api.load("quickstart", {"los": 1})
