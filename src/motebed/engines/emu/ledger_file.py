"""Appending to the ledger, which all processes of an emulated run share."""

import errno
import os


class LedgerError(OSError):
    """It travels up to the runner, which stops the study: the next run would fare no better."""


def append_record(ledger: int, line: str) -> None:
    """One unbuffered write: it survives a kill, and never mixes with another process's."""
    try:
        if os.write(ledger, record := line.encode()) < len(record):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    except OSError as error:
        raise LedgerError(error.errno, error.strerror) from None
