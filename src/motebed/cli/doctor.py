"""Implements `motebed doctor`, which says what this machine can do."""

import platform
from collections.abc import Iterator

from motebed import __version__
from motebed.cli.exits import Status
from motebed.engines.emu.guest.machine import GuestMachine
from motebed.engines.emu.linux.machine import Machine
from motebed.errors import CannotRun


def _about_virtual_time() -> str:
    if why_not := GuestMachine().why_no_emulation():
        return f"no: {why_not}"
    from motebed.engines.emu.guest.trial_boot import boot_once

    try:
        release, seconds = boot_once()
    except CannotRun as error:
        return f"no: {error}"
    return f"yes: Linux {release} booted in {seconds:.1f} s"


def _findings(machine: Machine) -> Iterator[tuple[str, str]]:
    yield (
        "motebed",
        f"{__version__}, on Python {platform.python_version()}, {platform.system()} {platform.release()}",
    )
    yield "simulation", "yes"
    why_not = machine.why_no_emulation()
    yield "emulation", f"no: {why_not}" if why_not else "yes"
    yield "virtual", _about_virtual_time()
    yield (
        "packages",
        f"missing: {', '.join(machine.missing_packages)}" if machine.missing_packages else "all there",
    )
    yield (
        "mosquitto",
        "yes" if machine.has_mosquitto else "no: MQTT cannot be emulated. Run `sudo ./setup.sh`.",
    )
    if machine.docker_socket:
        yield "docker", f"your engine, at {machine.docker_socket}"
    elif machine.can_start_docker:
        yield "docker", "no usable engine answers, so each run starts a private one"
    else:
        yield "docker", "no: nodes will be plain processes"
    if not why_not:
        yield "shaper", "tc (netem)" if machine.has_netem else "userspace: this kernel has no netem"
        yield "datapath", "kernel" if machine.has_kernel_datapath else "userspace: no Open vSwitch module"


def examine() -> Status:
    machine = Machine()
    for subject, finding in _findings(machine):
        print(f"{subject:11} {finding}")
    return Status.INCONCLUSIVE if machine.why_no_emulation() else Status.PASSED
