"""The plug-in is used as docs/ci.md shows it, from a pytest of its own."""

import shlex
import sys
from xml.etree import ElementTree

import pytest
import yaml
from support.pages import named_blocks
from support.runs import CHECKOUT, motebed, on_time, write_scenario

from motebed import api

FILES = named_blocks(CHECKOUT / "docs/ci.md")
RAIN = FILES["rain.motebed.yaml"]
# Its node fails, and so nothing is known of the run.
BROKEN = """
    duration: 1s
    sweep: {fails: [false, true]}
    nodes: {a: {role: python, entry: "node.py:run", args: {fails: $fails}}}
    expect: [a.lines("never") == 1]
"""
NODE = "async def run(node, fails: bool):\n    assert not fails, 'no calibration'\n"


def run_pytest(folder, files, *flags, **options):
    for name, text in files.items():
        write_scenario(folder, text, name)
    own = ("-p", "motebed.pytest_plugin", "-p", "no:cacheprovider", f"--basetemp={folder}/temporary")
    env = {"TMPDIR": str(folder), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return motebed(*own, *flags, command=[sys.executable, "-m", "pytest"], cwd=folder, env=env, **options)


def test_the_manual_s_recipe_runs_its_file_and_its_tests(tmp_path):
    steps = yaml.safe_load(FILES[".github/workflows/drills.yml"])["jobs"]["drills"]["steps"]
    [flags] = [step["run"].partition("bin/pytest ")[2] for step in steps if "bin/pytest" in str(step)]
    files = {"drills/rain.motebed.yaml": RAIN, "drills/test_rain.py": FILES["test_rain.py"]}
    done = run_pytest(tmp_path, files | {"drills/other.yaml": "no scenario"}, *shlex.split(flags))
    assert done.returncode == 0, done.stdout
    assert len(ElementTree.parse(tmp_path / "results/junit.xml").findall(".//testcase")) == 3
    assert len(list(tmp_path.glob("results/*/summary.json"))) == 3


def test_nothing_passes_or_is_skipped_that_is_not_proven(tmp_path):
    tests = """
        def test_either(motebed):
            motebed.run("broken.yaml", verdict=None)

        def test_failing(motebed):
            motebed.run("broken.yaml", verdict="fail")

        def test_passing(motebed):
            motebed.run("drills/unchecked.yaml", verdict="fail")
    """
    files = {
        "pytest.ini": "[pytest]\nmotebed_scenarios = drills/*.yaml\n",
        "rain.motebed.yaml": RAIN.replace("{qos: 1}", "{qos: 0}"),
        "drills/unchecked.yaml": RAIN.replace("expect:", "#"),
        "drills/typo.yaml": "duratoin: 1s\n",
        "drills/program.yaml": "duration: 1s\nnodes: {a: {role: command, command: id}}\nexpect: [exits == 1]",
        "broken.yaml": BROKEN,
        "node.py": NODE,
        "test_own.py": tests,
    }
    done = run_pytest(tmp_path, files, "--motebed-engine", "sim", "--junitxml", "junit.xml")
    assert done.returncode == 1
    cases = ElementTree.parse(tmp_path / "junit.xml").findall(".//testcase")
    said = [case.find("failure").text for case in cases]
    wanted = ["needs real packets", "typo.yaml:1", "no `expect`", "FAILED  lost == 0"]
    wanted += ["no calibration", "no calibration", "was to fail"]
    assert [part in text for part, text in zip(wanted, said, strict=True)] == [True] * 7, said
    shown = (CHECKOUT / "docs/ci.md").read_text().partition("```text\n")[2].partition("```")[0]
    assert set(shown.splitlines()[1:]) <= set(said[3].splitlines()), said[3]


def test_both_makes_a_test_for_each_engine(tmp_path):
    files = {"rain.motebed.yaml": RAIN, "test_a.py": "def test_a(motebed): ...\ndef test_b(): ...\n"}
    listed = run_pytest(tmp_path, files, "--motebed-engine", "both", "--collect-only", "-q").stdout
    names = [line.partition("::")[2] for line in listed.splitlines() if "::" in line]
    assert names == ["sim", "emu", "test_a[sim]", "test_a[emu]", "test_b"]


@pytest.mark.needs("emulation")
def test_what_cannot_be_simulated_is_emulated(tmp_path):
    scenario = """
        duration: 1s
        drain: 0s
        nodes: {a: {role: command, command: echo hello}}
        expect: [a.lines("hello") == 1]
    """

    def attempt(folder):
        done = run_pytest(folder, {"a.motebed.yaml": scenario}, "--motebed-out", "kept")
        done.stderr += done.stdout
        return done

    done = on_time(attempt, tmp_path)
    assert done.returncode == 0, done.stdout
    assert "(emu)" in api.read(max(tmp_path.glob("*/kept/*"))).explain()


def test_emulate_refuses_a_misspelt_choice(tmp_path):
    with pytest.raises(api.BadInput, match="not 'dokcer'"):
        api.emulate("quickstart", tmp_path, runtime="dokcer")


def test_importing_the_plug_in_brings_in_nothing_else():
    before = "import sys, pytest, motebed; known = set(sys.modules)"
    program = f"{before}; import motebed.pytest_plugin; print(*sys.modules.keys() - known)"
    assert motebed("-c", program, command=[sys.executable]).stdout.split() == ["motebed.pytest_plugin"]


def test_the_fixture_refuses_a_wrong_keyword_and_shows_the_losses_of_every_run(tmp_path):
    tests = """
        import pytest

        @pytest.mark.parametrize("wrong", [{"qos": 0}, {"shaper": "nonsense"}])
        def test_keyword(motebed, wrong):
            with pytest.raises(Exception, match=next(iter(wrong))):
                motebed.run("rain.yaml", **wrong)

        def test_losses(motebed):
            results = motebed.run("rain.yaml", {"qos": [1, 0]}, verdict="fail")
            assert [row["run"] for row in results.lost()] == ["2"] * 4
    """
    done = run_pytest(tmp_path, {"rain.yaml": RAIN, "test_a.py": tests})
    assert "3 passed" in done.stdout
