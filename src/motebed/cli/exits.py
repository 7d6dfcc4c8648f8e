"""Defines the exit statuses, and turns errors into them."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from motebed.errors import BadInput, CannotRun


class Status(IntEnum):
    PASSED = 0
    FAILED = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3
    INTERRUPTED = 130


STATUS_OF_VERDICT = {"pass": Status.PASSED, "fail": Status.FAILED, "inconclusive": Status.INCONCLUSIVE}


@contextmanager
def plain_errors() -> Iterator[None]:
    """Ends the program with a message and a status, where there would be a traceback."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        # Under nohup, SIGHUP stays ignored.
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    try:
        yield
    except BadInput as error:
        _leave(Status.BAD_INPUT, str(error))
    except CannotRun as error:
        _leave(Status.INCONCLUSIVE, str(error))
    except BrokenPipeError:
        raise
    except OSError as error:
        _leave(Status.INCONCLUSIVE, f"{error.filename or 'cannot go on'}: {error.strerror or error}")
    except KeyboardInterrupt:
        _leave(Status.INTERRUPTED, "interrupted")


def _leave(status: Status, message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    raise SystemExit(status)
