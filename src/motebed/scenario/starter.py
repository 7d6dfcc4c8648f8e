"""Writes the folder that `motebed init` makes."""

import json
from pathlib import Path

from motebed.errors import BadInput
from motebed.results.files import make_folder, write_text
from motebed.scenario.compose.first_drill import compose_file_in, first_drill
from motebed.scenario.library import bundled_folder
from motebed.scenario.schema import scenario_schema

_SCHEMA = "motebed.schema.json"


def write_starter(folder: Path) -> Path:
    """Writes a first scenario and its schema into the folder, and returns the scenario's path.

    Where the folder holds a Compose file, the scenario is a drill for that.
    """
    scenario = folder / "scenario.yaml"
    if folder.exists() and not folder.is_dir():
        raise BadInput(f"{folder} is a file. Name a folder.")
    if scenario.exists() or scenario.is_symlink():
        raise BadInput(f"{scenario} exists already, and is left as it is. Name another folder.")
    if compose := compose_file_in(folder):
        starter = first_drill(compose)
    else:
        starter = (bundled_folder("experiments") / "starter.yaml").read_text(encoding="utf-8")
    make_folder(folder)
    write_text(folder / _SCHEMA, json.dumps(scenario_schema(), indent=2) + "\n")
    write_text(scenario, f"# yaml-language-server: $schema={_SCHEMA}\n{starter}")
    return scenario
