"""Builds the guest kernel into a cache. `setup.sh kernel` runs this module, with the source as its argument.

The source is a folder or a tar file, and is left as it is.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from motebed.engines.emu.guest.kernel import RECIPE, SHARED_CACHE, kernel_name, users_cache, why_no_guest
from motebed.engines.emu.guest.recipe.edits import EDITS, FILES
from motebed.errors import CannotRun

_TOOLS = "gcc", "make", "flex", "bison", "bc", "strip", "tar"
_ABOUT_SO_MANY_FILES = 950
_SECONDS_BETWEEN_LINES = 15
# Programs can read these, so two builds must not differ in them.
_SAME_EVERY_TIME = {
    "KBUILD_BUILD_TIMESTAMP": "Thu Jan 1 00:00:00 UTC 2026",
    "KBUILD_BUILD_USER": "motebed",
    "KBUILD_BUILD_HOST": "guest",
    "KBUILD_BUILD_VERSION": "1",
}


def _say(text: str) -> None:
    print(f"==> {text}", file=sys.stderr, flush=True)


def _unpack(source: Path, tree: Path) -> None:
    _say(f"Unpacking {source}.")
    if source.is_dir():
        shutil.copytree(source, tree, symlinks=True, ignore=shutil.ignore_patterns(".git"))
        _make(tree, "mrproper")
        return
    tree.mkdir()
    command = [
        "tar",
        "--extract",
        "--strip-components=1",
        "--no-same-owner",
        "--file",
        str(source.absolute()),
    ]
    if (done := subprocess.run(command, cwd=tree, capture_output=True, text=True, check=False)).returncode:
        raise CannotRun(f"cannot unpack {source}: {done.stderr.strip()[-300:]}")


def apply_recipe(tree: Path) -> None:
    """Adds our files to the source, and makes our edits."""
    for edit in EDITS:
        path = tree / edit.file
        if (text := path.read_text() if path.is_file() else "").count(edit.old) != 1:
            raise CannotRun(f"{edit.file} of this source is not as in Linux 6.12. Give the source of a 6.12.")
        declared = f"{edit.declaration};\n" if edit.declaration else ""
        path.write_text(declared + text.replace(edit.old, edit.new))
    for name, folder in FILES.items():
        shutil.copyfile(RECIPE / name, tree / folder / name)


def _make(tree: Path, *arguments: str) -> None:
    """Runs make, and says now and then how far it has got."""
    command, lines = ["make", "ARCH=um", *arguments], []
    next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
    with subprocess.Popen(
        command,
        cwd=tree,
        env=os.environ | _SAME_EVERY_TIME,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as make:
        for line in make.stdout or ():
            lines.append(line)
            if time.monotonic() > next_line:
                next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
                compiled = sum(each.startswith("  CC ") for each in lines)
                _say(f"Compiled {compiled} of about {max(compiled, _ABOUT_SO_MANY_FILES)} files.")
    if make.returncode:
        raise CannotRun(f"`{' '.join(command)}` failed. Its last words:\n{''.join(lines[-20:])}")


def build(source: Path, target: Path) -> None:
    """Builds the kernel. The file appears only once it is whole."""
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        raise CannotRun(f"the build needs {', '.join(missing)}. `sudo ./setup.sh kernel` installs them.")
    if not source.exists():
        raise CannotRun(f"{source} does not exist. Set KERNEL_SOURCE to the source of Linux 6.12.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="build-", dir=target.parent) as scratch:
        _unpack(source, tree := Path(scratch, "linux"))
        apply_recipe(tree)
        _say("Building the guest kernel.")
        _make(tree, f"KCONFIG_ALLCONFIG={RECIPE / 'guest.config'}", "allnoconfig")
        _make(tree, f"--jobs={len(os.sched_getaffinity(0))}", "linux")
        subprocess.run(["strip", tree / "linux"], check=True)
        (tree / "linux").chmod(0o755)
        (tree / "linux").replace(target)


def main() -> int:
    """With no argument, it only says by its exit status whether the kernel is there."""
    target = (SHARED_CACHE if os.geteuid() == 0 else users_cache()) / kernel_name()
    if len(sys.argv) < 2:
        if is_there := any((folder / target.name).exists() for folder in (SHARED_CACHE, target.parent)):
            _say("The guest kernel is in place.")
        return 0 if is_there else 1
    try:
        if why := why_no_guest():
            raise CannotRun(why)
        os.umask(0o022)
        build(Path(sys.argv[1]), target)
    except (CannotRun, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 3
    _say(f"The guest kernel is {target}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
