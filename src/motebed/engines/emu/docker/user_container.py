"""A user's container, through all its lives. Like `docker restart`, each life finds the files of the last."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from http import HTTPStatus

import docker
from docker.errors import APIError

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.docker import docker_engine
from motebed.engines.emu.messages import Exited, Refused
from motebed.errors import CannotRun


class UserContainer:
    """The engine is slow to answer, so orders go to it from a thread, in their order."""

    def __init__(self, client: docker.APIClient, container: str, network_namespace: int) -> None:
        self.network_namespace = network_namespace
        self._client = client
        self._id = container
        self._stop_signal = client.inspect_container(container)["Config"].get("StopSignal") or "SIGTERM"
        self._orders = ThreadPoolExecutor(max_workers=1)
        self._blows: list[Future[None]] = []
        self._follower: threading.Thread | None = None
        self._is_killed = self._is_paused = False

    @property
    def is_settled(self) -> bool:
        """Every fault has taken hold. Raises CannotRun if one could not."""
        while self._blows and self._blows[0].done():
            self._blows.pop(0).result()
        return not self._blows

    def start(self, output: int, report: Channel) -> None:
        """`report` is told how it ended."""
        self._orders.submit(self._start, output, report)

    def terminate(self) -> None:
        self._strike(partial(self._client.kill, self._id, self._stop_signal))

    def kill(self) -> None:
        self._strike(self._kill)

    def set_frozen(self, frozen: bool) -> None:
        self._strike(partial(self._set_paused, frozen))

    def _strike(self, blow: Callable[[], object]) -> None:
        def deal() -> None:
            with docker_engine.plain_failures():
                try:
                    blow()
                except APIError as error:
                    # A program that has ended by itself is past harm.
                    if error.status_code != HTTPStatus.CONFLICT and self._is_running():
                        raise

        self._blows.append(self._orders.submit(deal))

    def _is_running(self) -> bool:
        return bool(self._client.inspect_container(self._id)["State"]["Running"])

    def _set_paused(self, paused: bool) -> None:
        if paused != self._is_paused:
            (self._client.pause if paused else self._client.unpause)(self._id)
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
        self._follower = threading.Thread(target=self._follow, args=(chunks, output, report), daemon=True)
        self._follower.start()

    def _follow(self, chunks: Iterable[bytes], output: int, report: Channel) -> None:
        try:
            with docker_engine.plain_failures():
                for chunk in chunks:
                    # Read on when its attendant is gone: a program that nobody reads blocks, even as it ends.
                    with suppress(BrokenPipeError):
                        while chunk:
                            chunk = chunk[os.write(output, chunk) :]
                status = self._client.wait(self._id)["StatusCode"]
            if not self._is_killed:
                report.send_message(Exited(status))
        except CannotRun as error:
            report.send_message(Refused(str(error)))
        os.close(output)
        report.close()
