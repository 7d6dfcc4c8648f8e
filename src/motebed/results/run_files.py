"""Tells the files that a run wrote from those that the user put beside them.

It goes by the run's own scenario, tables and ledger, and keeps no list. So it also serves for a run that was
killed, and for one of an earlier release. Whatever a run newly writes must be added here.
"""

import csv
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from motebed.results.files import file_name, files_in, finished_name, original_text

# In the order of removal. result.json marks a run as done, and the last three tell which files are the run's.
_RESULT = "result.json"
_OTHERS = (
    *("view.html", "packets.jsonl", "lost.csv", "duplicates.csv", "misdelivered.csv"),
    *("nodes.csv", "ledger.jsonl", "scenario.yaml"),
)
_ENGINE_PARTS = (
    "guest world keeper controller shaper switch-tap tc capture recorder tracker dockerd "
    "ovsdb-server ovs-vswitchd"
)
_LINK_CAPTURE = re.compile(r"([a-z0-9_-]*(?:\.0)?)\+([a-z0-9_-]*(?:\.0)?)\.pcap")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def is_users_folder(run: Path) -> bool:
    """Says whether a folder only has a run's name: it is a link, a copy of another run, or no run at all."""
    if run.is_symlink():
        return True
    with suppress(OSError, ValueError, KeyError, TypeError):
        return bool(json.loads((run / _RESULT).read_bytes())["folder"] != run.name)
    if (run / "ledger.jsonl").exists() or "first_repetition" in _scenario(run):
        return False
    return any((run / name).exists() for name in (_RESULT, *_OTHERS))


def written_files(run: Path) -> list[Path]:
    """Lists the run's own files, in an order that lets a removal that was cut short be finished later."""
    scenario, top = _scenario(run), files_in(run)
    nodes = {file_name(name, 0) for name in _node_names(run, scenario)}
    captures = [path for path in files_in(run / "pcap") if _is_link_capture(path, nodes)]
    return [
        *(path for path in top if finished_name(path) == _RESULT),
        *_among(run / "logs", {f"{part}.log" for part in _ENGINE_PARTS.split()}),
        *_among(run / "logs" / "nodes", {f"{node}.log" for node in nodes}),
        *_among(run / "pcap", {f"{node}.pcap" for node in nodes}),
        *captures,
        *_among(run / "tables", {f"{file_name(name, 0)}.csv" for name in _table_names(run)}),
        *(path for folder in _copy_folders(run) for path in _copies(folder, scenario)),
        *(path for name in _OTHERS for path in top if finished_name(path) == name),
    ]


def written_folders(run: Path) -> list[Path]:
    """Lists the folders that a run may have made, each before the one that holds it."""
    return [
        *(below for folder in _copy_folders(run) for below in _folders_in(folder)),
        *_copy_folders(run),
        *(run / name for name in ("files", "logs/nodes", "logs", "pcap", "tables")),
        run,
    ]


def _among(folder: Path, names: set[str]) -> list[Path]:
    return [path for path in files_in(folder) if _unnumbered(path) in names]


def _unnumbered(path: Path) -> str:
    """Returns the name that `file_name` would have given with the number 0."""
    return re.sub(r"\.\d+(?=[.+])", ".0", finished_name(path))


def _is_link_capture(path: Path, nodes: set[str]) -> bool:
    switches = _LINK_CAPTURE.fullmatch(_unnumbered(path))
    return switches is not None and nodes.isdisjoint(switches.groups())


def _scenario(run: Path) -> dict[str, Any]:
    with suppress(OSError, yaml.YAMLError):
        if isinstance(scenario := yaml.load((run / "scenario.yaml").read_bytes(), _LOADER), dict):
            return scenario
    return {}


def _node_names(run: Path, scenario: dict[str, Any]) -> Iterator[str]:
    """Yields the nodes' names from both nodes.csv and scenario.yaml.

    A run that was killed has no nodes.csv, and a user may have edited scenario.yaml.
    """
    with suppress(OSError, ValueError, csv.Error), (run / "nodes.csv").open(encoding="utf-8") as file:
        yield from (original_text(row.get("node") or "") for row in csv.DictReader(file))
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        for group, settings in scenario["nodes"].items():
            if settings.get("count") in (None, "null"):
                yield group
            else:
                yield f"{group} fleet"
                yield from (f"{group}-{number + 1}" for number in range(int(float(settings["count"]))))
        if "controller" in scenario:
            yield "controller_" if "controller" in scenario["nodes"] else "controller"


def _table_names(run: Path) -> Iterator[str]:
    if files_in(run / "tables"):
        with suppress(FileNotFoundError), (run / "ledger.jsonl").open("rb") as ledger:
            for line in ledger:
                if b'"event":"table"' in line:
                    with suppress(ValueError, KeyError):
                        yield str(json.loads(line)["of"])


def _copy_folders(run: Path) -> list[Path]:
    return [path for path in run.glob("files/*") if path.name.isdecimal()]


def _folders_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if path.is_dir() and not path.is_symlink())


def _copies(folder: Path, scenario: dict[str, Any]) -> list[Path]:
    """Finds the files that the scenario names, and those that these name in turn. The former come last."""
    written = json.dumps(scenario).replace("$$", "$")
    others = [path for each in (folder, *_folders_in(folder)) for path in files_in(each)]
    copies = [path for path in others if _is_in_scenario(path, written)]
    for copy in copies:
        text = copy.read_bytes().decode(errors="replace").replace("\0", "").replace("\r", "\n")
        copies += [path for path in others if path not in copies and _is_needed_by(path, text)]
    return copies[::-1]


def _is_in_scenario(path: Path, written: str) -> bool:
    start = json.dumps(f"files/{path.parent.name}/{finished_name(path)}").removesuffix('"')
    return f'{start}"' in written or f"{start}:" in written


def _is_needed_by(path: Path, text: str) -> bool:
    """Says whether Python code imports the file, or a mosquitto.conf names it."""
    name = finished_name(path)
    module = re.escape(name.removesuffix(".py"))
    imported = rf"^[^#\n]*\b(from +{module} +import\b|import +([\w. ]+, *)*{module}\b)"
    named = rf"^\s*\w+file\s+(.*/)?{re.escape(name)}\s*$"
    if name.endswith(".conf"):
        named += rf"|^\s*include_dir\s+(.*/)?{re.escape(path.parent.name)}/?\s*$"
    return bool(re.search(imported if name.endswith(".py") else named, text, re.MULTILINE))
