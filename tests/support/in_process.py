"""Simulating inside the test's own process, which is quickest, and which mutation testing can see into."""

import json

from support.runs import Results, write_scenario

from motebed.engines.sim.engine import Simulator
from motebed.experiments.executors import InProcess
from motebed.experiments.runner import open_folder, run_study
from motebed.experiments.single_run import Silent
from motebed.scenario.loader import load_study


def simulate(scenario, folder):
    """`scenario` is YAML or a dict."""
    text = scenario if isinstance(scenario, str) else json.dumps(scenario)
    study, engine = load_study(write_scenario(folder, text)), Simulator()
    results, summary = open_folder(study, engine, folder / "out", overwrite=False, resume=False)
    run_study(study, engine, results, summary, InProcess(), Silent())
    return Results(results.path)
