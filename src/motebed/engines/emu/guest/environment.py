"""Chooses the guest's variables. Their very length can change what a program does, so most are fixed."""

import os
import re
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from motebed.engines.emu.linux.tools import SYSTEM_FOLDERS

_PASSED_ON = re.compile(r"\w+(PATH|HOME)")
_FIXED = {"HOME": "/root", "LANG": "C.UTF-8", "TZ": "UTC", "PYTHONDONTWRITEBYTECODE": "1"}


def _path() -> str:
    """Returns the PATH with the system's folders in one order, which is then the same for most users."""
    given = os.environ.get("PATH", "").split(os.pathsep)
    first = takewhile(lambda folder: folder not in SYSTEM_FOLDERS, given)
    folders = dict.fromkeys([*first, *SYSTEM_FOLDERS, *given])
    useful = (each for each in folders if each and os.path.isdir(each) and not each.endswith("/games"))  # noqa: PTH112 (Path.is_dir can raise)
    return os.pathsep.join(useful)


def guest_environment() -> dict[str, str]:
    variables = {name: value for name, value in sorted(os.environ.items()) if _PASSED_ON.fullmatch(name)}
    # `pip install --user` puts packages there, and Python finds them by HOME.
    with suppress(OSError):
        if any((base := Path(os.environ.get("HOME", "/"), ".local")).glob("lib/python*")):
            variables["PYTHONUSERBASE"] = str(base)
    return variables | {"PATH": _path()} | _FIXED
