"""Runs a container's health check, from a thread, until it passes."""

import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

_PAUSE = 0.2


def test_in(config: Mapping[str, Any]) -> list[str]:
    """Returns the command of the HEALTHCHECK in an image's configuration, or nothing."""
    kind, *words = (config.get("Healthcheck") or {}).get("Test") or ["NONE"]
    if kind == "CMD-SHELL":
        return [*(config.get("Shell") or ("/bin/sh", "-c")), *words]
    return words if kind == "CMD" else []


def outcome_of(status: int, output: bytes) -> str:
    """Returns why a check that ended so has failed, or "" if it passed."""
    said = output.decode(errors="replace").strip()[-300:]
    return f"It ended with status {status}, and printed {said!r}." if status else ""


class HealthProbe:
    """Starts checking at once. `check` returns why it failed, or "". Taking over `timeout` is a failure."""

    def __init__(self, check: Callable[[], str], timeout: float) -> None:
        self.has_passed = False
        self.last_failure = "It never ran."
        self._check = check
        self._timeout = timeout
        threading.Thread(target=self._repeat, daemon=True).start()

    def _repeat(self) -> None:
        while failure := self._try_once():
            self.last_failure = failure
            time.sleep(_PAUSE)
        self.has_passed = True

    def _try_once(self) -> str:
        outcome: list[str] = []
        check = threading.Thread(target=lambda: outcome.append(self._check()), daemon=True)
        check.start()
        check.join(min(self._timeout, threading.TIMEOUT_MAX))
        return outcome[0] if outcome else f"It took more than {self._timeout:g} s."
