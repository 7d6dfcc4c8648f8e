"""Defines the commands that prepare and check a scenario or the machine."""

import gc
import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from motebed.cli.exits import plain_errors
from motebed.cli.flags import Duration, Only, Repeat, ScenarioName, Seed, Set

app = typer.Typer()


@app.command()
def check(
    scenario: ScenarioName,
    assignments: Set = None,
    seed: Seed = None,
    repeat: Repeat = None,
    duration: Duration = None,
    only: Only = None,
) -> None:
    """Validate a scenario, list its runs and estimate their size. Starts nothing."""
    # A small scenario then needs no collection at all, which would be a tenth of its time.
    gc.set_threshold(500_000)
    with plain_errors():
        from motebed.cli.estimates import describe_size
        from motebed.cli.listing import list_runs
        from motebed.scenario.loader import Overrides, load_study

        study = load_study(scenario, Overrides(assignments or (), seed, repeat, duration, only))
        print(list_runs(study))
        print(describe_size(study))


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if it is missing.")] = Path(),
) -> None:
    """Write a starter scenario, and its schema for editors. Beside a Compose file, it is a drill for that."""
    with plain_errors():
        from motebed.scenario.compose.first_drill import compose_file_in
        from motebed.scenario.starter import write_starter

        scenario = shlex.quote(str(write_starter(folder)))
        print(f"Try: {'sudo motebed run' if compose_file_in(folder) else 'motebed sim'} {scenario}")


@app.command()
def schema() -> None:
    """Print the JSON Schema of the scenario format."""
    with plain_errors():
        from motebed.scenario.schema import scenario_schema

        print(json.dumps(scenario_schema(), indent=2))


@app.command()
def doctor() -> None:
    """Say what this machine can do. Exits 3 if it cannot emulate."""
    with plain_errors():
        from motebed.cli.doctor import examine

        raise SystemExit(examine())
