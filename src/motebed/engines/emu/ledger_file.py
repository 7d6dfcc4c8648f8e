"""Appends to the ledger file, which all processes of an emulated run share."""

import errno
import os


class LedgerError(OSError):
    """The ledger cannot be written.

    The error travels up to the runner, which stops the study: the next run would fare no better.
    """


def append_record(ledger: int, line: str) -> None:
    """Appends a record in one unbuffered write, which survives a kill and mixes with no other process's."""
    try:
        if os.write(ledger, record := line.encode()) < len(record):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    except OSError as error:
        raise LedgerError(error.errno, error.strerror) from None
