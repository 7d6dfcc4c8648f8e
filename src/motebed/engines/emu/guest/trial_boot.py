"""Boots a guest with no job, to see that it can."""

import tempfile
import time
from pathlib import Path

from motebed.engines.emu.guest.boot import started_kernel
from motebed.engines.emu.guest.guest_channel import GuestChannel
from motebed.engines.emu.messages import Environment
from motebed.results.folder import RunFolder

_MEGABYTES = 256


def boot_once() -> tuple[str, float]:
    """Returns the guest kernel's release, and the seconds that its boot took. A failure raises CannotRun."""
    began = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="motebed-") as scratch:
        folder = RunFolder(Path(scratch))
        with started_kernel(folder, 0, _MEGABYTES) as (kernel, descriptor):
            channel = GuestChannel(kernel, descriptor, (), folder)
            channel.begin((b"", time.time(), {}, []))
            greeting = channel.receive_message()
    assert isinstance(greeting, Environment)
    return greeting.facts["kernel"], time.monotonic() - began
