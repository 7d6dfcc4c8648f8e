"""Runs a user's container through every restart. As with `docker restart`, its files stay."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from http import HTTPStatus

import docker
from docker.errors import APIError

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.docker import docker_engine
from motebed.engines.emu.messages import Exited, Refused
from motebed.engines.emu.workers.health import HealthProbe, outcome_of, test_in
from motebed.engines.emu.workers.node_container import copy_output
from motebed.errors import CannotRun
from motebed.nodes.outside_program import HealthCheck


class UserContainer:
    """Implements `NodeContainer` on a Docker engine.

    The engine is slow to answer, so requests go to it from a thread, in their order.
    """

    def __init__(self, client: docker.APIClient, container: str, network_namespace: int) -> None:
        self.network_namespace = network_namespace
        self.has_started = False
        self.exit_status: int | None = None
        self._client = client
        self._id = container
        self._stop_signal = client.inspect_container(container)["Config"].get("StopSignal") or "SIGTERM"
        self._requests = ThreadPoolExecutor(max_workers=1)
        self._pending_faults: list[Future[None]] = []
        self._follower: threading.Thread | None = None
        self._is_killed = self._is_paused = False

    @property
    def is_settled(self) -> bool:
        while self._pending_faults and self._pending_faults[0].done():
            self._pending_faults.pop(0).result()
        return not self._pending_faults

    def start(self, output: int, report: Channel) -> None:
        self._requests.submit(self._start, output, report)

    def probe(self, check: HealthCheck) -> HealthProbe | None:
        with docker_engine.plain_failures():
            test = check.test or test_in(self._client.inspect_container(self._id)["Config"])
        return HealthProbe(partial(self._check_health, list(test)), check.timeout) if test else None

    def terminate(self) -> None:
        self._submit_fault(partial(self._client.kill, self._id, self._stop_signal))

    def kill(self) -> None:
        self._submit_fault(self._kill)

    def set_frozen(self, frozen: bool) -> None:
        self._submit_fault(partial(self._set_paused, frozen))

    def _check_health(self, test: list[str]) -> str:
        try:
            process = self._client.exec_create(self._id, test)["Id"]
            output = self._client.exec_start(process)
            return outcome_of(self._client.exec_inspect(process)["ExitCode"], output)
        except docker_engine.ENGINE_ERRORS as error:
            return f"Docker said: {getattr(error, 'explanation', None) or error}."

    def _submit_fault(self, request: Callable[[], object]) -> None:
        """Queues a request that carries out a fault."""

        def carry_out() -> None:
            with docker_engine.plain_failures():
                try:
                    request()
                except APIError as error:
                    # A program that has ended by itself is past harm.
                    if error.status_code != HTTPStatus.CONFLICT and self._is_running():
                        raise

        self._pending_faults.append(self._requests.submit(carry_out))

    def _is_running(self) -> bool:
        return bool(self._client.inspect_container(self._id)["State"]["Running"])

    def _set_paused(self, paused: bool) -> None:
        if paused != self._is_paused:
            if paused:
                self._client.pause(self._id)
            else:
                self._client.unpause(self._id)
            self._is_paused = paused

    def _kill(self) -> None:
        self._is_killed, self._is_paused = True, False
        self._client.kill(self._id)

    def _start(self, output: int, report: Channel) -> None:
        if self._follower:
            self._follower.join()
        self._is_killed = False
        try:
            with docker_engine.plain_failures():
                chunks = self._client.attach(self._id, stream=True)
                self._client.start(self._id)
        except CannotRun as error:
            with closing(report):
                report.send_message(Refused(str(error)))
            os.close(output)
            return
        self.has_started = True
        self._follower = threading.Thread(target=self._follow, args=(chunks, output, report), daemon=True)
        self._follower.start()

    def _follow(self, chunks: Iterable[bytes], output: int, report: Channel) -> None:
        try:
            with docker_engine.plain_failures():
                for chunk in chunks:
                    copy_output(chunk, output)
                status = self.exit_status = self._client.wait(self._id)["StatusCode"]
            if not self._is_killed:
                report.send_message(Exited(status))
        except CannotRun as error:
            report.send_message(Refused(str(error)))
        os.close(output)
        report.close()
