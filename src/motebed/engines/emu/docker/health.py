"""Runs a container's health check, from a thread, until it passes."""

import threading
import time
from collections.abc import Sequence

import docker

from motebed.engines.emu.docker import docker_engine

_PAUSE = 0.2


def test_of_image(client: docker.APIClient, container: str) -> list[str]:
    """Returns the command of the HEALTHCHECK that a container has from its image, or nothing."""
    config = client.inspect_container(container)["Config"]
    kind, *words = (config.get("Healthcheck") or {}).get("Test") or ["NONE"]
    if kind == "CMD-SHELL":
        return [*(config.get("Shell") or ("/bin/sh", "-c")), *words]
    return words if kind == "CMD" else []


class HealthProbe:
    """Starts checking at once. A check that takes longer than `timeout` has failed."""

    def __init__(self, client: docker.APIClient, container: str, test: Sequence[str], timeout: float) -> None:
        self.has_passed = False
        self.last_failure = "It never ran."
        self._client = client
        self._container = container
        self._test = list(test)
        self._timeout = timeout
        threading.Thread(target=self._repeat, daemon=True).start()

    def _repeat(self) -> None:
        while not self.has_passed:
            outcome: list[str] = []
            check = threading.Thread(target=self._check, args=(outcome,), daemon=True)
            check.start()
            check.join(min(self._timeout, threading.TIMEOUT_MAX))
            if failure := outcome[0] if outcome else f"It took more than {self._timeout:g} s.":
                self.last_failure = failure
                time.sleep(_PAUSE)
            else:
                self.has_passed = True

    def _check(self, outcome: list[str]) -> None:
        """Runs the check once, and appends why it failed, or nothing but "" if it passed."""
        try:
            process = self._client.exec_create(self._container, self._test)["Id"]
            said = self._client.exec_start(process).decode(errors="replace").strip()[-300:]
            status = self._client.exec_inspect(process)["ExitCode"]
        except docker_engine.ENGINE_ERRORS as error:
            outcome.append(f"Docker said: {getattr(error, 'explanation', None) or error}.")
        else:
            outcome.append("" if status == 0 else f"It ended with status {status}, and printed {said!r}.")
