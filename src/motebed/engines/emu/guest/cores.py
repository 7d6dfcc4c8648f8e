"""Gives each guest one core. Its processes take turns, and are several times slower when spread out."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count


@contextmanager
def least_used_core() -> Iterator[int]:
    """Yields the core that the fewest guests of this machine hold.

    A claim is a socket with an abstract name, which is no file and goes with its process.
    """
    cores = sorted(os.sched_getaffinity(0), reverse=True)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as claim:
        for turn in count():
            core = cores[turn % len(cores)]
            with suppress(OSError):
                if turn < 100 * len(cores):
                    claim.bind(f"\0motebed-core-{core}-{turn // len(cores)}")
                break
        yield core
