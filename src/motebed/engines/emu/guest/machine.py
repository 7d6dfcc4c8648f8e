"""Says what the guest can do: it has this machine's programs, on a kernel of our own."""

import os
from functools import cached_property
from pathlib import Path

from motebed.engines.emu.guest.kernel import find_kernel
from motebed.engines.emu.linux.machine import Machine, docker_address
from motebed.errors import CannotRun


class GuestMachine(Machine):
    """Answers for the guest. It needs no probes, and keeps no answer, since it may travel to a cluster."""

    has_netem = has_kernel_datapath = has_namespaces = True
    runs_archives = True

    def __reduce__(self) -> tuple[type["GuestMachine"], tuple[()]]:
        return GuestMachine, ()

    @cached_property
    def docker_socket(self) -> Path | None:
        """Returns the socket of the user's engine. Any kind serves, since it only hands images over."""
        path = docker_address()
        if not path or not os.access(path, os.W_OK):
            return None
        from motebed.engines.emu.docker.docker_engine import answers

        return path if answers(path) else None

    def why_no_emulation(self) -> str | None:
        try:
            find_kernel()
        except CannotRun as error:
            return str(error)
        return self.why_no_tools()
