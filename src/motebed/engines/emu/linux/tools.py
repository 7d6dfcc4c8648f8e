"""Finds and runs the machine's programs."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterable

from motebed.errors import CannotRun

SYSTEM_FOLDERS = ("/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin")
_TIMEOUT = 120


def search_path() -> str:
    """Returns the PATH with the system's folders added, since Debian leaves sbin off an ordinary user's."""
    return os.pathsep.join(filter(None, [os.environ.get("PATH"), *SYSTEM_FOLDERS]))


def find_tool(name: str) -> str | None:
    return shutil.which(name, path=search_path())


def python_command(module: str, *arguments: object) -> list[str]:
    # -P keeps the user's folder off the path: their random.py must not run as root.
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def run_tool(*command: str, feed: str | None = None) -> str:
    """Runs a program with `feed` as its input, and returns its output. A failure raises CannotRun."""
    try:
        done = subprocess.run(
            [find_tool(command[0]) or command[0], *command[1:]],
            input=feed or "",
            capture_output=True,
            text=True,
            timeout=_TIMEOUT,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise CannotRun(f"`{' '.join(command)}` did not finish in {_TIMEOUT} s") from None
    except OSError as error:
        raise CannotRun(f"cannot start {command[0]}: {error.strerror}") from None
    if done.returncode:
        raise CannotRun(f"`{' '.join(command)}` failed: {done.stderr.strip()}")
    return done.stdout


def run_batch(tool: str, lines: Iterable[str]) -> None:
    """Runs many commands of `ip` or `tc` in one process, which is far quicker than one for each."""
    run_tool(tool, "-batch", "-", feed="".join(f"{line}\n" for line in lines))
