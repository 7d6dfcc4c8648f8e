"""Finds the guest kernel: the user's own, or the one that was built from today's recipe."""

import hashlib
import os
import platform
import sys
from functools import cache
from pathlib import Path

from motebed.errors import CannotRun

RECIPE = Path(__file__).with_name("recipe")
SHARED_CACHE = Path("/var/cache/motebed")
OWN_KERNEL = "MOTEBED_KERNEL"
_MARK = b"MOTEBED_GUEST_SOCKET"
_MARK_OF_RECORDING = b"MOTEBED_GUEST_PACKETS"


def users_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "motebed")


@cache
def kernel_name() -> str:
    """Returns the name of the kernel's file, which changes whenever its recipe does."""
    parts = (path.read_bytes() for path in sorted(RECIPE.iterdir()) if path.is_file())
    return f"linux-{hashlib.sha256(b''.join(parts)).hexdigest()[:12]}"


def why_no_guest() -> str | None:
    """Returns why no guest kernel can run on this kind of machine, or None."""
    if sys.platform == "linux" and platform.machine() == "x86_64":
        return None
    return (
        f"virtual time needs Linux on x86-64, and this is {platform.system()} on {platform.machine()}. "
        "Use `motebed sim`, or send the runs to such a machine with --scheduler."
    )


def why_no_recording() -> str | None:
    """Returns why the kernel cannot hand over frames, or None."""
    if not os.environ.get(OWN_KERNEL) or _MARK_OF_RECORDING in find_kernel().read_bytes():
        return None
    return f"{OWN_KERNEL} names a kernel of an earlier release. Build it again with `setup.sh kernel`"


def find_kernel() -> Path:
    """Returns the kernel's path. Raises CannotRun, with the cure, if there is none."""
    if why := why_no_guest():
        raise CannotRun(why)
    if own := os.environ.get(OWN_KERNEL):
        if not (os.path.isfile(own) and os.access(own, os.X_OK)):  # noqa: PTH113 (Path.is_file can raise)
            raise CannotRun(f"{OWN_KERNEL} is {own}, which is no program. Correct it, or unset it.")
        if _MARK not in Path(own).read_bytes():
            raise CannotRun(
                f"{OWN_KERNEL} is {own}, which `setup.sh kernel` did not build. A stock kernel lacks our "
                "additions: give its source to that command, as KERNEL_SOURCE."
            )
        return Path(own).absolute()
    for folder in (users_cache(), SHARED_CACHE):
        if os.access(path := folder / kernel_name(), os.X_OK):
            return path
    raise CannotRun(
        "virtual time needs the guest kernel, which has not been built for this release. "
        "Run `sudo ./setup.sh kernel` once; it takes about seven minutes of one core."
    )
