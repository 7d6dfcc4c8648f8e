"""Another package adds a protocol, with no edit to motebed. The worked example is the manual's own."""

import json
import subprocess
import sys

import jsonschema
import pytest
import yaml
from support.pages import blocks_in
from support.runs import CHECKOUT, ENGINES, TESTS, motebed, on_time, run_scenario, write_scenario

from motebed.nodes.role import PLACEMENT_KEYS
from motebed.scenario.model import Placement

PAGE = CHECKOUT / "docs/extending.md"
[SCENARIO] = blocks_in(PAGE, "yaml")
PING = "duration: 2s\nnodes:\n  echo: {role: udp.echo}\n  probe: {role: udp.ping, to: echo}\n"
IMPORTS = """
from motebed.plugin import *

async def run(node, settings):
    node.ledger.counts("slips")
    await node.ready()
    await node.serve_forever()

ROLE = Role("Waits.", Settings, run)
"""


def finding(site):
    return {"PYTHONPATH": f"{site}:{TESTS}"}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Builds the example with pip into a folder of its own, and returns the environment that finds it."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for block in (*blocks_in(PAGE, "toml"), *blocks_in(PAGE, "python")):
        (source / block.splitlines()[0].removeprefix("# ")).write_text(block)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", site, source], check=True)
    return finding(site)


@pytest.fixture
def plugin(tmp_path):
    """Returns a function that lays out an installed package whose module ends with that code."""

    def lay_out(code):
        (about := tmp_path / "site/odd-2.0.dist-info").mkdir(parents=True)
        (about / "METADATA").write_text("Metadata-Version: 2.1\nName: odd\nVersion: 2.0\n")
        (about / "entry_points.txt").write_text("[motebed.plugins]\nodd = odd:PLUGIN\n")
        (tmp_path / "site/odd.py").write_text(IMPORTS + code)
        return finding(tmp_path / "site")

    return lay_out


@pytest.mark.parametrize(
    ("engine", "flags"),
    [
        ("sim", []),
        pytest.param("run", ["--runtime", "process"], marks=pytest.mark.needs("emulation")),
        pytest.param("run", ["--runtime", "docker"], marks=pytest.mark.needs("docker")),
    ],
    ids=["sim", "process", "docker"],
)
def test_the_example_runs_with_its_metric_and_its_figure(engine, flags, installed, tmp_path):
    results = on_time(
        lambda own: run_scenario(engine, SCENARIO, own, "--report", *flags, env=installed), tmp_path
    )
    assert results.status == 0, results.stdout + results.stderr
    firsts = [record["copy"] for record in results.records("first_copy")]
    assert results.metrics["sent"] == 200
    assert results.metrics["rescued_ratio"] == sum(copy > 1 for copy in firsts) / len(firsts)
    assert results.run["environment"]["motebed-copies"] == "1.0"
    assert (results.folder / "figures/first-copies.svg").exists()
    assert "Which copy arrived first" in (results.folder / "report.html").read_text()
    if "docker" in flags:
        assert results.run["environment"]["runtime"] == "docker"


def test_the_examples_packets_are_dissected(installed, tmp_path):
    results = run_scenario("sim", SCENARIO, tmp_path, "--record", env=installed)
    code = (
        "import sys, pathlib, support.dissected as d, support.runs as r\n"
        "second = d.packets_of(r.Results(pathlib.Path(sys.argv[1])))[1]\n"
        "print(second.protocol, second.label, second.is_retransmission, d.fields_of(second)['Payload'])"
    )
    shown = motebed(results.folder, command=[sys.executable, "-c", code], env=installed)
    assert shown.stdout == "Copies READING copy 2 True message sensor/1\n", shown.stderr


def test_the_schema_knows_the_example(installed):
    schema = json.loads(motebed("schema", env=installed).stdout)
    jsonschema.validate(yaml.safe_load(SCENARIO), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(SCENARIO.replace("copies: 6", "copies: 600")), schema)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("copies: 6", "copies: 6, gap: 1s", "scenario.yaml:5: the last copy would be sent after the drain"),
        ("copies: 6", "copys: 6", "Did you mean 'copies'?"),
        ("copies.receiver", "udp.echo", "copies.receiver"),
        ("rescued_ratio > 10%", "rescued_ratio > 10ms", "not a unit of percentage"),
    ],
)
def test_the_example_refuses_a_wrong_scenario(old, new, said, installed, tmp_path):
    done = motebed("check", write_scenario(tmp_path, SCENARIO.replace(old, new)), env=installed)
    assert done.returncode == 2
    assert said in done.stderr


def test_results_open_without_the_plugin(installed, tmp_path):
    made = run_scenario("sim", SCENARIO, tmp_path, "--repeat", 2, env=installed)
    reported = motebed("report", made.folder)
    assert reported.returncode == 0, reported.stderr
    assert "rescued_ratio" in (made.folder / "report.html").read_text()
    exported = motebed("export", made.folder, "--to", "omnetpp")
    assert exported.returncode == 0, exported.stderr
    program = "import sys; from motebed import api; print(api.read(sys.argv[1]).runs()[0]['rescued_ratio'])"
    read = motebed("-c", program, made.folder, command=[sys.executable])
    assert float(read.stdout) == made.metrics["rescued_ratio"]


def test_a_plugin_changes_nothing_in_a_run_that_does_not_use_it(installed, tmp_path):
    with_it = run_scenario("sim", PING, tmp_path / "with", env=installed)
    without = run_scenario("sim", PING, tmp_path / "without")
    for key in ("fingerprint", "metrics", "environment"):
        assert with_it.run[key] == without.run[key]


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("import nothing_of_that_name", "No module named 'nothing_of_that_name'"),
        ("PLUGIN = 3", "is not a motebed.plugin.Plugin"),
        ("PLUGIN = Plugin(roles={'udp.echo': ROLE})", "'udp.echo' is one of the roles of motebed already"),
        ("PLUGIN = Plugin(metrics={'lost': Metric('count', '', lambda _: 0)})", "taken by motebed"),
        ("PLUGIN = Plugin(libraries=['nothing-of-that-name'])", "nothing-of-that-name"),
        (
            "class Own(Settings):\n  count: int = 1\nPLUGIN = Plugin(roles={'odd': Role('', Own, run)})",
            "Own cannot have the key 'count'",
        ),
    ],
)
def test_a_plugin_that_cannot_be_used_is_left_out_with_a_notice(code, said, plugin, tmp_path):
    results = run_scenario("sim", PING, tmp_path, env=plugin(code))
    assert results.status == 0
    [notice] = [notice for notice in results.run["notices"] if "plug-in" in notice]
    assert "the plug-in 'odd' of the package odd is left out" in notice
    assert said in notice


def test_a_role_that_cannot_be_imported_is_named(plugin, tmp_path):
    env = plugin("PLUGIN = Plugin(roles={'odd': 'odd:MISSING'})")
    done = motebed("check", write_scenario(tmp_path, PING + "  it: {role: odd}"), env=env)
    assert done.returncode == 2
    assert "the role 'odd' of the package odd is broken" in done.stderr


def test_two_roles_may_share_their_settings(plugin):
    done = motebed("schema", env=plugin("PLUGIN = Plugin(roles={'one': ROLE, 'two': ROLE})"))
    assert {"one", "two"} <= json.loads(done.stdout)["$defs"].keys()


@pytest.mark.parametrize("value", ["float('nan')", "'0'", "1 / 0"])
def test_a_metric_that_gives_no_number_is_no_pass(value, plugin, tmp_path):
    env = plugin(f"PLUGIN = Plugin(metrics={{'slips': Metric('count', '', lambda counts: {value})}})")
    results = run_scenario("sim", PING + "expect: [slips != 1]", tmp_path, env=env)
    assert results.status == 3
    assert "the metric 'slips' of the package odd" in results.stderr
    assert "Traceback" not in results.stderr
    assert results.metrics["delivered"] == 2


def test_the_metric_of_a_plugin_that_is_not_in_use_meets_no_expectation(plugin, tmp_path):
    env = plugin("PLUGIN = Plugin(roles={'odd': ROLE}, metrics={'slips': Metric('count', '', lambda _: 0)})")
    results = run_scenario("sim", PING + "expect: [slips == 0]", tmp_path, env=env)
    assert results.status == 1


def test_a_figure_that_fails_leaves_the_rest_of_the_report(plugin, tmp_path):
    env = plugin("PLUGIN = Plugin(figures=[lambda run: 1 / 0])")
    results = run_scenario("sim", PING, tmp_path, "--report", env=env)
    assert results.status == 0
    assert "a figure of the plug-in &#39;odd&#39; failed" in (results.folder / "report.html").read_text()


def test_roles_are_kept_from_the_keys_of_every_node():
    yielding = {"energy", "channel", "position", "waypoints"}
    assert list(PLACEMENT_KEYS) == [key for key in Placement.key_names() if key not in yielding]


LAST_WORDS = """
async def run(node, settings):
    node.ledger.counts("slips")
    await node.ready()
    try:
        await node.serve_forever()
    finally:
        %s

slips = Metric("count", "", lambda counts: counts.total_of("slips"))
PLUGIN = Plugin(roles={"odd": Role("", Settings, run)}, metrics={"slips": slips})
"""
WITH_ODD = PING + "  it: {role: odd}\ndrain: 0s\nexpect: [slips == 0]\n"


@pytest.mark.parametrize("engine", ENGINES)
def test_what_a_role_measures_as_the_run_ends_counts(engine, plugin, tmp_path):
    env = plugin(LAST_WORDS % "node.log('bye'); node.ledger.measured(slips=20)")
    results = run_scenario(engine, WITH_ODD, tmp_path, env=env).ran_through()
    assert results.metrics["slips"] == 20
    assert [line for _, line in results.log("it")] == ["bye"]


@pytest.mark.parametrize("engine", ENGINES)
def test_an_assertion_as_the_run_ends_is_heard(engine, plugin, tmp_path):
    results = run_scenario(engine, WITH_ODD, tmp_path, env=plugin(LAST_WORDS % "assert False, 'too few'"))
    assert results.status == 3
    assert "too few" in results.stderr


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("fault", ["crash", "freeze"])
def test_a_dead_or_frozen_role_has_no_last_words(engine, fault, plugin, tmp_path):
    env = plugin(LAST_WORDS % "node.ledger.measured(slips=20); assert False")
    results = run_scenario(engine, WITH_ODD + f"faults: [{{at: 1s, {fault}: it}}]", tmp_path, env=env)
    assert results.ran_through().metrics["slips"] == 0


@pytest.mark.parametrize("engine", ENGINES)
def test_trouble_in_closing_down_is_no_finding(engine, plugin, tmp_path):
    run_scenario(engine, WITH_ODD, tmp_path, env=plugin(LAST_WORDS % "raise ConnectionError")).ran_through()


def acting(statement, top=""):
    """Returns a plug-in whose role carries out that statement once the clock runs."""
    return f"""
{top}
async def run(node, settings):
    await node.ready()
    {statement}
PLUGIN = Plugin(roles={{"odd": Role("", Settings, run)}})
"""


@pytest.mark.parametrize(
    ("top", "statement", "name"),
    [
        ("STORE = set()", "STORE.add(1)", "odd.STORE"),
        ("STORE = {'seen': []}", "STORE['seen'].append(1)", "odd.STORE"),
        ("COUNT = 0", "global COUNT; COUNT += 1", "odd.COUNT"),
        ("class Box:\n  items = []", "Box.items.append(1)", "odd.Box"),
    ],
)
def test_state_in_a_module_makes_a_simulation_inconclusive(top, statement, name, plugin, tmp_path):
    results = run_scenario("sim", PING + "  it: {role: odd}", tmp_path, env=plugin(acting(statement, top)))
    assert results.status == 3
    assert f"{name} changed during the run" in results.stderr


@pytest.mark.parametrize(
    ("statement", "said"),
    [
        ("node.ledger.measured(x=None)", "not x=None"),
        ("node.ledger.note('sent', size=3)", "Choose another name"),
        ("node.ledger.note('decision', mine=1)", "Choose another name"),
        ("node.ledger.table('t', [(1, 2)])", "each row of a table is a dict"),
        ("node.ledger.will_send('always', to='echo')", "`how` must be one of"),
        ("PahoClient().connect('echo')", "await `serve_connection`"),
    ],
)
def test_a_misuse_ends_the_run_and_names_the_node(statement, said, plugin, tmp_path):
    results = run_scenario("sim", PING + "  it: {role: odd}", tmp_path, env=plugin(acting(statement)))
    assert results.status == 3
    assert "node 'it' failed" in results.stderr
    assert said in results.stderr


def test_a_measure_that_two_packages_share_is_named(plugin, tmp_path):
    env = plugin(acting("node.ledger.measured(malformed=1)"))
    results = run_scenario(
        "sim", PING + "  it: {role: odd}\n  server: {role: coap.server}", tmp_path, env=env
    )
    assert "odd and motebed both measure 'malformed'" in results.stderr


def test_a_check_that_breaks_is_no_failed_expectation(plugin, tmp_path):
    env = plugin("PLUGIN = Plugin(checks=[lambda scenario: 1 / 0])")
    assert motebed("check", write_scenario(tmp_path, PING), env=env).returncode == 3


def test_a_check_that_returns_its_error_refuses_too(plugin, tmp_path):
    env = plugin("PLUGIN = Plugin(checks=[lambda it: it.error(it.nodes['echo'], cause='not so')])")
    assert "not so" in motebed("check", write_scenario(tmp_path, PING), env=env).stderr


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("Ref | None", "%s"),
        ("list[Ref]", "[%s]"),
        ("dict[str, Ref]", "{a: %s}"),
        ("dict[Ref, int]", "{%s: 1}"),
    ],
)
def test_a_name_of_a_node_is_checked_wherever_it_stands(kind, value, plugin, tmp_path):
    env = plugin(
        "from typing import Annotated\nRef = Annotated[Name, RefersTo(('udp.echo',))]\n"
        f"class Own(Settings):\n  peer: {kind}\nPLUGIN = Plugin(roles={{'odd': Role('', Own, run)}})"
    )
    for name, status in (("echo", 0), ("nobody", 2)):
        scenario = write_scenario(tmp_path, f"{PING}  it: {{role: odd, peer: {value % name}}}")
        assert motebed("check", scenario, env=env).returncode == status


def test_a_study_is_not_resumed_with_another_version_of_the_plugin(plugin, tmp_path):
    env = plugin("PLUGIN = Plugin()")
    run_scenario("sim", PING, tmp_path, env=env)
    about = tmp_path / "site/odd-2.0.dist-info/METADATA"
    about.write_text(about.read_text().replace("Version: 2.0", "Version: 3.0"))
    resumed = run_scenario("sim", PING, tmp_path, "--resume", env=env)
    assert resumed.status == 2
    assert "or of a plug-in" in resumed.stderr


@pytest.mark.needs("emulation")
def test_no_duplicates_at_an_outside_program_proves_nothing(tmp_path):
    scenario = PING.replace("role: udp.echo", "role: command, command: sleep 60")
    results = run_scenario(
        "run", scenario + "drain: 0s\nexpect: [duplicates == 0, probe.duplicates == 0]", tmp_path
    )
    assert ["are not recorded" in each["why"] for each in results.unmet()] == [True, True]
