"""Runs scenarios under pytest: as the fixture `motebed`, and as tests where a file is named `*.motebed.yaml`.

pytest imports this in every session, so the rest of motebed is imported only when a scenario is run.
"""

import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from motebed.api import Results, Study

_SUFFIXES = (".motebed.yaml", ".motebed.yml")
_ENGINES = ("auto", "sim", "emu", "virtual")
_OPTIONS = ("runtime", "shaper", "speedup", "pcap", "pull", "record")
_OUT = pytest.StashKey[Path]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("motebed")
    group.addoption(
        "--motebed-engine",
        choices=(*_ENGINES, "both"),
        default="auto",
        help="Where scenarios run. auto emulates only those that cannot be simulated. "
        "virtual emulates in virtual time.",
    )
    group.addoption(
        "--motebed-out", metavar="DIR", help="Keep each scenario's results in a folder under DIR."
    )
    parser.addini("motebed_scenarios", "More glob patterns for scenario files to collect as tests.", "args")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "motebed: the test is a scenario file")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> "ScenarioFile | None":
    is_named = file_path.suffix in (".yaml", ".yml") and any(
        map(file_path.match, parent.config.getini("motebed_scenarios"))
    )
    if is_named or file_path.name.endswith(_SUFFIXES):
        return ScenarioFile.from_parent(parent, path=file_path)
    return None


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "_motebed_engine" in metafunc.fixturenames and len(engines := _engines(metafunc.config)) > 1:
        metafunc.parametrize("_motebed_engine", engines)


def pytest_unconfigure(config: pytest.Config) -> None:
    if (scratch := config.stash.get(_OUT, None)) and not any(scratch.iterdir()):
        scratch.rmdir()


def _engines(config: pytest.Config) -> list[str]:
    chosen = config.getoption("motebed_engine")
    return ["sim", "emu"] if chosen == "both" else [chosen]


class Runner:
    """Runs scenarios for one test. It is the value of the fixture `motebed`."""

    def __init__(self, test: pytest.Item, engine: str, scratch: Path | None = None) -> None:
        self._test = test
        self._engine = engine
        self._scratch = scratch

    def run(
        self,
        scenario: "Study | str | Path",
        params: Mapping[str, object] | None = None,
        *,
        engine: str | None = None,
        verdict: str | None = "pass",
        seed: int | None = None,
        repeat: int | None = None,
        duration: str | None = None,
        only: str | None = None,
        **options: Any,
    ) -> "Results":
        """Runs a scenario, and fails the test unless it ends with this `verdict`. None accepts either.

        An inconclusive run always fails the test. A path starts from the test's own folder, if the file is
        there. `options` go to `api.emulate`, and those that it takes to `api.simulate`.
        """
        __tracebackhide__ = True
        from motebed import api
        from motebed.engines.emu.deployment import Options
        from motebed.engines.sim.engine import Simulator

        if (engine := engine or self._engine) not in _ENGINES:
            raise ValueError(f"engine is auto, sim, emu or virtual, not {engine!r}")
        if unknown := next((name for name in options if name not in _OPTIONS), None):
            raise TypeError(f"run() takes no keyword {unknown!r}. A scenario's parameters go in `params`")
        # Simulation has no use for most, but a wrong one must not wait for the first emulated run.
        Options(**options)
        if verdict not in ("pass", "fail", None):
            raise ValueError(f"verdict is 'pass', 'fail' or None, not {verdict!r}")
        changes: dict[str, Any] = {"seed": seed, "repeat": repeat, "duration": duration, "only": only}
        if isinstance(scenario, api.Study) and (params or any(v is not None for v in changes.values())):
            raise ValueError("a Study is loaded already; give its parameters to api.load")
        try:
            study = (
                scenario
                if isinstance(scenario, api.Study)
                else api.load(self._find(scenario), params, **changes)
            )
            if engine in ("emu", "virtual") or (engine == "auto" and not Simulator().can_run(study.plans)):
                results = api.emulate(study, self._new_folder(), virtual_time=engine == "virtual", **options)
            else:
                results = api.simulate(
                    study,
                    self._new_folder(),
                    **{name: options[name] for name in ("pcap", "record") if name in options},
                )
        except (api.BadInput, api.CannotRun) as error:
            failure = f"the scenario did not run: {error}"
        else:
            if not (failure := _objection(results, verdict)):
                return results
        pytest.fail(failure, pytrace=False)

    def _find(self, scenario: str | Path) -> str | Path:
        beside = self._test.path.parent / scenario
        return beside if beside.is_file() else scenario

    def _new_folder(self) -> Path:
        """Returns a folder that no other run has, in this session or an earlier one."""
        config = self._test.config
        parent = self._scratch or config.stash.get(_OUT, None)
        if given := config.getoption("motebed_out"):
            parent = config.invocation_params.dir / str(given)
            parent.mkdir(parents=True, exist_ok=True)
        elif not parent:
            parent = config.stash[_OUT] = Path(tempfile.mkdtemp(prefix="motebed-pytest-"))
        stem = re.sub(r"[^\w.-]+", "-", self._test.nodeid).strip("-.")[-100:]
        for number in range(1, 1_000_000):
            try:
                (folder := parent / (stem if number == 1 else f"{stem}-{number}")).mkdir()
            except FileExistsError:
                continue
            return folder
        raise FileExistsError(parent / stem)


def _objection(results: "Results", wanted: str | None) -> str:
    """Says why the test fails, or returns nothing if it does not."""
    # A study's verdict is `fail` if one run fails, even where another proves nothing.
    if any(run["verdict"] == "inconclusive" for run in results.runs()) or results.verdict == "inconclusive":
        return results.explain()
    if wanted and results.verdict != wanted:
        return results.explain() if wanted == "pass" else f"the scenario was to fail.\n{results.explain()}"
    return ""


@pytest.fixture
def _motebed_engine(pytestconfig: pytest.Config) -> str:
    return _engines(pytestconfig)[0]


@pytest.fixture
def motebed(request: pytest.FixtureRequest, _motebed_engine: str, tmp_path: Path) -> Runner:
    """Runs scenarios: `motebed.run(SCENARIO)` returns the results, and fails the test unless they pass."""
    return Runner(request.node, _motebed_engine, tmp_path)


class ScenarioFile(pytest.File):
    """Collects a scenario file as one test for each engine."""

    def collect(self) -> Iterator["ScenarioTest"]:
        for engine in _engines(self.config):
            test = ScenarioTest.from_parent(self, name=engine)
            test.add_marker("motebed")
            yield test


class ScenarioTest(pytest.Item):
    """Runs every run of a scenario file on the engine that it is named after."""

    def runtest(self) -> None:
        from motebed import api

        try:
            study = api.load(self.path)
        except api.BadInput as error:
            raise pytest.fail.Exception(f"the scenario did not run: {error}", pytrace=False) from None
        if not all(plan.expectations for plan in study.plans):
            pytest.fail(f"{self.path.name} has no `expect`, so it would check nothing", pytrace=False)
        results = Runner(self, self.name).run(study)
        if not self.config.getoption("motebed_out"):
            shutil.rmtree(results.path)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"{self.path.name} ({self.name})"
