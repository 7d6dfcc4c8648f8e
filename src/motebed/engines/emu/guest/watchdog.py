"""Notices a guest whose clock stands still for good. It counts CPU time, so a busy machine alarms nobody."""

import os
from contextlib import suppress
from pathlib import Path

SPIN_LIMIT = 10
"""The CPU seconds that a program may compute for without one system call."""
STALL_LIMIT = 60
"""The CPU seconds that the guest may take without an answer to the runner, or a record in the ledger."""
_STALL_LIMIT_A_NODE = 0.5
_TICKS = os.sysconf("SC_CLK_TCK") if hasattr(os, "sysconf") else 100


def _cpu_seconds(session: int) -> float:
    """Returns the CPU time of the living processes of a session."""
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = path.read_bytes().rpartition(b")")[2].split()
            if int(fields[3]) == session:
                ticks += int(fields[11]) + int(fields[12])
    return ticks / _TICKS


def _times_woken(pid: int) -> str:
    """Returns how often the guest kernel has waited. It does so once for each system call in the guest."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(line for line in lines if line.startswith("voluntary_ctxt_switches"))


class _Stretch:
    """Measures the CPU time for which a value has stayed the same."""

    def __init__(self) -> None:
        self._value: object = None
        self._began = 0.0

    def length(self, value: object, cpu_seconds: float) -> float:
        if value != self._value:
            self._value, self._began = value, cpu_seconds
        return cpu_seconds - self._began


class Watchdog:
    """Watches one wait for the guest, whose kernel is the process `pid`."""

    def __init__(self, pid: int, ledger: Path, nodes: int) -> None:
        self._pid = pid
        self._ledger = ledger
        self._stall_limit = STALL_LIMIT + _STALL_LIMIT_A_NODE * nodes
        self._without_call, self._without_record = _Stretch(), _Stretch()

    def complaint(self) -> str | None:
        """Says what the running program has done for too long, as a verb phrase, or returns None."""
        used = _cpu_seconds(self._pid)
        if self._without_call.length(_times_woken(self._pid), used) > SPIN_LIMIT:
            return f"computed for {SPIN_LIMIT} s without a system call"
        written = self._ledger.stat().st_size if self._ledger.exists() else 0
        if self._without_record.length(written, used) > self._stall_limit:
            return f"kept the guest busy for {self._stall_limit:.0f} s, in which its clock hardly moved"
        return None
