"""Runs real Mosquitto, as a child of its node's process."""

import asyncio
import base64
import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from motebed.nodes.mqtt.mosquitto.config import MosquittoConfig
from motebed.nodes.mqtt.own_config import OwnConfig
from motebed.nodes.node import NodeError
from motebed.nodes.outside_program import NOBODY

_HASH_ROUNDS = 101
_LONGEST_LINE = 1 << 20


def _password_line(user: str, password: str) -> str:
    """Returns a line of the password file, as mosquitto_passwd writes it.

    That tool would take a password on its command line, or mangle it.
    """
    salt = os.urandom(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
    return f"{user}:$7${_HASH_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}\n"


def _own_files(own: OwnConfig, config: MosquittoConfig) -> dict[str, str]:
    lines, ids = (
        [],
        {each.name: each.client_id for each in config.bridges if "remote_clientid" not in each.keys},
    )
    for key, value in own.lines:
        lines.append((key, value))
        if key == "connection" and (client_id := ids.get(value.split()[0])):
            # Mosquitto would take the host's name, which all nodes of a run may share.
            lines.append(("remote_clientid", client_id))
    lines += own.added_lines(config.port, log_packets=config.log_packets)
    if config.service_port:
        lines.append(("listener", f"{config.service_port} 0.0.0.0"))
        if own.value("per_listener_settings") == "true":
            lines.append(("allow_anonymous", "true"))
    files = dict(own.files)
    for key, name in own.lines:
        for user, password in config.users.items():
            if key == "password_file":
                files[name] += f"\n{_password_line(user, password)}"
            elif key == "acl_file":
                files[name] += f"\nuser {user}\ntopic #\ntopic $motebed/#\n"
    return files | {"mosquitto.conf": "".join(f"{key} {value}\n" for key, value in lines)}


def config_files(config: MosquittoConfig) -> dict[str, str]:
    """Returns the text of mosquitto.conf and the files that it names, by name.

    Short of a whole file of the user's own, no text of theirs goes into mosquitto.conf.
    """
    if config.own:
        return _own_files(config.own, config)
    options = {
        "listener": f"{config.port} 0.0.0.0",
        "allow_anonymous": config.allow_anonymous,
        "max_inflight_messages": config.max_inflight_messages,
        "max_queued_messages": config.max_queued_messages,
        "set_tcp_nodelay": config.set_tcp_nodelay,
        "persistence": config.persistence,
        "autosave_interval": config.autosave_interval,
        "log_dest": "stderr",
        "log_timestamp": False,
    }
    files = {}
    if config.log_packets:
        options["log_type"] = "all"
    if config.users:
        options["password_file"] = "passwords"
        files["passwords"] = "".join(_password_line(*user) for user in config.users.items())
    if tls := config.tls:
        paths = {"certfile": tls.cert, "keyfile": tls.key}
        if config.require_certificate:
            paths["cafile"], options["require_certificate"] = tls.ca, True
        options |= {key: f"{key}.pem" for key in paths}
        files |= {f"{key}.pem": Path(path).read_text() for key, path in paths.items()}
    lines = [f"{key} {str(value).lower()}\n" for key, value in options.items()]
    if config.service_port:
        lines.append(f"listener {config.service_port} 0.0.0.0\n")
    return files | {"mosquitto.conf": "".join(lines)}


async def run_mosquitto(
    program: str, disk: Path, config: MosquittoConfig, log: Callable[[str], None]
) -> None:
    """Runs Mosquitto until cancelled, and gives `log` each line that it writes.

    If it ends, that is an error.
    """
    is_root = os.geteuid() == 0
    for name, text in config_files(config).items():
        (disk / name).write_text(text, encoding="utf-8")
        (disk / name).chmod(0o600)
    if is_root:
        for path in (disk, *disk.iterdir()):
            os.chown(path, NOBODY, NOBODY)
    # Paths are relative, since the folders above the disk are closed to its user.
    process = await asyncio.create_subprocess_exec(
        *(program, "-c", "mosquitto.conf"),
        cwd=disk,
        stdin=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.PIPE,
        limit=_LONGEST_LINE,
        **({"user": NOBODY, "group": NOBODY, "extra_groups": []} if is_root else {}),  # type: ignore[arg-type]
    )
    assert process.stderr
    line = ""
    try:
        async for raw in process.stderr:
            line = raw.decode(errors="replace").rstrip("\n")
            log(line)
    except asyncio.CancelledError:
        with suppress(ProcessLookupError):
            process.terminate()
        await process.communicate()
        raise
    raise NodeError(f"Mosquitto ended with status {await process.wait()}. Its last words: {line}")
