"""Implements the `motebed` command."""

import atexit
import gc
import io
import os
import sys


def main() -> None:
    if "SUDO_UID" in os.environ:
        # Bytecode written now would be root's, in the user's folder.
        sys.dont_write_bytecode = True
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name with an accent must not end the program in a locale that has none.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Looking for pydantic's plugins reads the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # Collecting among modules, as they load and as they go, is a fifth of a quick command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    from motebed.cli.app import app

    app(prog_name="motebed")
