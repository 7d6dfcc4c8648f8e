"""Defines the exit statuses, and turns errors into them."""

import signal
import sys
import traceback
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
    except Exception as error:
        if type(error).__module__.startswith(("typer", "click")):
            raise
        # Left to Python, this would end with status 1, which says that an expectation failed.
        traceback.print_exc()
        _leave(Status.INCONCLUSIVE, "this is a bug, in motebed or in a plug-in that the traceback names")


def print_notice(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)


def _leave(status: Status, message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    raise SystemExit(status)
