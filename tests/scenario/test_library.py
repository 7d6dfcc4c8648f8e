"""The bundled scenarios and topologies, and the schema that they are written to."""

import json

import jsonschema
import pytest
import yaml
from support.runs import CHECKOUT, motebed, run_scenario, write_scenario

from motebed.scenario.loader import load_study

BUNDLED = sorted((CHECKOUT / "experiments").rglob("*.yaml"))
PING = """
duration: 2s
nodes:
  echo: {role: udp.echo}
  probe: {role: udp.ping, to: echo, every: 100ms, link: {delay: 10ms}}
"""


@pytest.fixture(scope="session")
def schema():
    schema = json.loads(motebed("schema").stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize("path", BUNDLED, ids=lambda path: path.stem)
def test_a_bundled_scenario_fits_the_schema_and_passes_in_simulation(path, schema, tmp_path):
    schema.validate(yaml.safe_load(path.read_text()))
    name = str(path.relative_to(CHECKOUT / "experiments").with_suffix(""))
    if path.parent.name == "clients":
        # These run outside programs, and tests/nodes/tracking carries them out.
        assert load_study(name).plans
        return
    # A whole study takes minutes. Every run of it is checked, and a quick one is carried out.
    some = ["--only", "run == 1"] if path.parent.name in ("papers", "studies") else []
    if path.stem.startswith("gmm"):
        some += ["--duration", "2min"]
    elif path.stem == "keepalive-cost":
        some = ["--only", "keepalive < 120"]
    elif path.stem == "aimd-change":
        some = ["--only", 'factor == 10 and strategy == "direct"']
    results = run_scenario("sim", name, tmp_path, "--repeat", "1", *some, cwd=tmp_path)
    assert results.status == 0, results.stdout + results.stderr


@pytest.mark.parametrize("path", sorted((CHECKOUT / "topologies").glob("*.yaml")), ids=lambda path: path.stem)
def test_a_bundled_topology_is_connected(path, tmp_path):
    switches = yaml.safe_load(path.read_text())["switches"]
    nodes = {f"on {switch}": {"role": "udp.echo", "at": switch} for switch in switches}
    scenario = yaml.safe_dump({"duration": "1s", "topology": path.stem, "nodes": nodes})
    assert list(load_study(write_scenario(tmp_path, scenario)).plans[0].network.switches) == switches


@pytest.mark.parametrize(("right", "wrong"), [("every:", "evry:"), ("10ms", "10"), ("udp.echo", "udp.eco")])
def test_the_schema_refuses_what_the_loader_would(schema, right, wrong):
    assert schema.is_valid(yaml.safe_load(PING))
    assert not schema.is_valid(yaml.safe_load(PING.replace(right, wrong)))
