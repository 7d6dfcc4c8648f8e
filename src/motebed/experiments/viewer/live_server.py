"""Serves a run's page while the run goes on. It is a process of its own, at the lowest priority.

It is started with the descriptor of a listening socket. Its standard input brings a `LiveJob`, and ends when
the run does. It answers nothing but GET, and only at the address that was printed, which holds a secret.
"""

import hmac
import os
import pickle
import socket
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import msgspec

from motebed.errors import BadInput
from motebed.experiments.viewer.live_run import LiveRun
from motebed.experiments.viewer.page import live_page
from motebed.experiments.viewer.stored_run import open_run
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan

_PACKETS_AN_ANSWER = 20_000
# A page asks about once a second, so it has then had its chance to fetch the verdict.
_LAST_CALL = 3.0
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class LiveJob:
    plan: Plan
    folder: RunFolder
    title: str
    secret: str
    pace: float


class _Server(ThreadingHTTPServer):
    def __init__(self, listener: socket.socket, job: LiveJob) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.job = job
        self.is_over = self.is_watched = False
        self.asked_after_the_end, self.has_told_the_end = threading.Event(), threading.Event()
        self._page = LiveRun(job.plan, job.folder, job.title, job.pace)
        self._lock = threading.Lock()

    def data(self) -> tuple[bytes, bool]:
        """Returns the page's data, and whether that is the last."""
        with self._lock:
            self.is_watched, is_over = True, self.is_over
            if is_over:
                self.asked_after_the_end.set()
            is_up_to_date = self._page.catch_up(_PACKETS_AN_ANSWER)
            data = self._page.data()
            if is_over:
                with suppress(BadInput):
                    data = self._page.last_data(open_run(self.job.folder.path, None))
            elif not is_up_to_date:
                data.notes.append("The page is behind the run, and is catching up.")
            return msgspec.json.encode(data), is_over

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        # A site that has its own name resolve to this machine still sends that name.
        name = self.headers.get("Host", "").rpartition(":")[0]
        secret, _, file = self.path.partition("?")[0].removeprefix("/").partition("/")
        if name not in ("127.0.0.1", "localhost") or not hmac.compare_digest(
            secret.encode(), self.server.job.secret.encode()
        ):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Use the whole address that motebed printed")
        elif file == "data.json":
            content, is_last = self.server.data()
            self._answer("application/json", content)
            if is_last:
                self.server.has_told_the_end.set()
        elif self.path.partition("?")[0] == f"/{secret}/":
            self._answer("text/html; charset=utf-8", live_page().encode())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *arguments: Any) -> None:
        """Logs nothing, since the terminal is the run's."""

    def _answer(self, kind: str, content: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        for name, value in {**_HEADERS, "Content-Type": kind, "Content-Length": str(len(content))}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)


def main() -> None:
    os.nice(19)
    server = _Server(socket.socket(fileno=int(sys.argv[1])), pickle.load(sys.stdin.buffer))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    sys.stdin.buffer.read()
    server.is_over = True
    if server.is_watched and server.asked_after_the_end.wait(_LAST_CALL):
        server.has_told_the_end.wait(10 * _LAST_CALL)


if __name__ == "__main__":
    main()
