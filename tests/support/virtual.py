"""Running coroutines as simulated nodes, in the test's own process."""

import sys
import types
from unittest import mock

import yaml
from support.runs import Results, write_scenario

from motebed.engines.sim.engine import Simulator
from motebed.experiments.executors import InProcess
from motebed.experiments.runner import open_folder, run_study
from motebed.experiments.single_run import Silent
from motebed.nodes.registry import ROLE_MODULES
from motebed.nodes.role import Role, load_role
from motebed.scenario.loader import load_study
from motebed.settings import Settings


def simulate_text(folder, text):
    study = load_study(write_scenario(folder, text))
    opened = open_folder(study, Simulator(), folder / "out", overwrite=True, resume=False)
    run_study(study, Simulator(), *opened, InProcess(), Silent())
    return Results(folder / "out")


def simulate(folder, programs, link=None, duration="60s", **keys):
    """`programs` maps names to `async def program(node)`. The last one has `link`; all start at time 0."""

    async def run(node, settings):
        await node.ready()
        await programs[node.name](node)

    module = types.ModuleType("programs_under_test")
    module.ROLE = Role("", Settings, run)
    nodes = {name: {"role": "test"} for name in programs}
    nodes[list(programs)[-1]]["link"] = link or {}
    load_role.cache_clear()
    sys.modules[module.__name__] = module
    with mock.patch.dict(ROLE_MODULES, test=module.__name__):
        scenario = {"duration": duration, "drain": "0s", "nodes": nodes, **keys}
        return simulate_text(folder, yaml.safe_dump(scenario, sort_keys=False))
