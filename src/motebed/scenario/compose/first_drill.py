"""Writes a first drill for a Compose file: its broker crashes, and no message may be lost."""

import json
import re
from pathlib import Path
from typing import Any

from motebed.scenario.compose.project import open_project, read_services
from motebed.scenario.compose.values import Value

_FILE_NAMES = ("compose.yaml", "compose.yml", "docker-compose.yaml", "docker-compose.yml")
_BROKER_IMAGE = re.compile(r"(eclipse-)?mosquitto|emqx(-.*)?|hivemq.*|vernemq|nanomq|flashmq")
_BROKER_PROGRAM = re.compile(r"(^|[ /])(mosquitto|emqx|vernemq|nanomq|flashmq)( |$)")
_BROKER_NAME = re.compile(r"(mqtt[-_]?)?(broker|mosquitto)[-_]?[0-9]*|mqtt")


def compose_file_in(folder: Path) -> Path | None:
    """Returns the file that `docker compose` would read in this folder."""
    return next((folder / name for name in _FILE_NAMES if (folder / name).is_file()), None)


def first_drill(file: Path) -> str:
    """Returns the text of a scenario that lies beside the file. Raises BadInput."""
    nodes, root = read_services(file).data["nodes"], open_project(file)
    if not nodes:
        raise root["services"].error("none would run. Set COMPOSE_PROFILES in .env")
    brokers = [name for name, node in nodes.items() if _is_broker(name, node, root["services"][name])]
    needs = [pair for node in nodes.values() for pair in node.get("depends_on", {}).items()]
    jobs = {name for name, condition in needs if condition == "completed"}
    lines = [
        f"# A first drill for {file.name}. Run it with `sudo motebed run scenario.yaml`.",
        f"compose: {file.name}",
        "duration: 10s",
        "drain: 3s",
        "nodes: # These keys amend the services. `NAME: null` leaves one out.",
    ]
    for name, node in nodes.items():
        own = []
        if "image" not in node:
            built = f"{root.variables['COMPOSE_PROJECT_NAME']}-{name}".lower()
            own.append(f"image: {_quoted(built)} # as `docker compose build` names it")
        if name in brokers:
            own.append("role: mqtt.broker # It still runs your image, and must listen on 1883 or on `port`.")
        elif name not in jobs:
            own += ["track: wire # or {json: FIELD}, to name each message by a field", "link: {delay: 20ms}"]
        lines += [f"  {_quoted(name)}:{'' if own else ' {}'}", *(f"    {line}" for line in own)]
    victim = next(iter([*brokers, *(name for name, _ in needs if name not in jobs), *nodes]))
    guess = "" if brokers else " # No service looks like an MQTT broker, so this one is a guess."
    lines += [
        "faults:",
        f"  - {{at: 3s, crash: {_quoted(victim)}, for: 2s}}{guess}",
        "expect: # The wire does not show what a client drops unsent. For that, track its output.",
        "  - lost == 0",
        "  - recovery_time < 6s",
    ]
    return "\n".join(lines) + "\n"


def _is_broker(name: str, node: dict[str, Any], service: Value) -> bool:
    image = node.get("image", "").partition("@")[0].rpartition("/")[2].partition(":")[0]
    has_port = re.search(r"\b1883\b", str([service["ports"].data, service["expose"].data]))
    # A broker's image often runs its client tools.
    line = " ".join([*node.get("entrypoint", ()), *node.get("command", ())])
    runs_server = not line or line.startswith("-") or _BROKER_PROGRAM.search(line)
    return bool((_BROKER_IMAGE.fullmatch(image) and runs_server) or _BROKER_NAME.fullmatch(name) or has_port)


def _quoted(text: str) -> str:
    is_plain = re.fullmatch(r"\w[\w.-]*", text) and text.lower() != "null"
    return text if is_plain else json.dumps(text, ensure_ascii=False)
