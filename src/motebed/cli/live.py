"""Implements `--live`, which serves a run's page on 127.0.0.1 for as long as the run goes on."""

import pickle
import secrets
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from motebed.cli.viewing import open_in_browser
from motebed.engines.base import Engine, is_in_real_time
from motebed.errors import BadInput, Place
from motebed.experiments.viewer import live_server
from motebed.results.folder import ResultFolder
from motebed.scenario.loader import Study

_SHUTDOWN_TIMEOUT = 40
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {live_server.__name__} import main; main()"


def check_live(study: Study, scheduler: str | None, record: bool | None) -> None:
    """Refuses a study that cannot be watched."""
    if len(study.plans) > 1:
        cause = (
            f"it shows one run, and this study has {len(study.plans):,}. Choose one with --only 'run == 1'"
        )
    elif scheduler:
        cause = "it cannot watch a run on a cluster. Drop --scheduler"
    elif record is False:
        cause = "it shows the packets that are recorded. Drop --no-record"
    else:
        return
    raise BadInput(cause, Place("--live"))


@contextmanager
def serving(study: Study, folder: ResultFolder, engine: Engine) -> Iterator[None]:
    """Prints the address of the study's one run, and serves its page there until the block ends."""
    pace = getattr(engine, "speedup", 1.0) if is_in_real_time(engine) else 0.0
    run, secret = folder.run(study.numbers[0]), secrets.token_urlsafe(16)
    job = live_server.LiveJob(study.plans[0], run, study.name, secret, pace)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/{job.secret}/"
        # Its own session keeps the terminal's Ctrl-C away. It ends when its input does, however we end.
        server = subprocess.Popen(
            [sys.executable, "-P", "-B", "-c", _START, str(listener.fileno()), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            start_new_session=True,
        )
    assert server.stdin
    try:
        with server.stdin:
            pickle.dump(job, server.stdin)
            server.stdin.flush()
            print(f"Watch it at {address}", file=sys.stderr, flush=True)
            open_in_browser(address)
            yield
    finally:
        with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            server.wait(_SHUTDOWN_TIMEOUT)
        server.kill()
        server.wait()
