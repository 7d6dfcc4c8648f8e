"""The command in a process that has its imports behind it, which are most of a short simulation's time."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from motebed.cli import main
from motebed.nodes.registry import ROLE_MODULES

_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    [
        *("pytest", "motebed.cli.app", "motebed.cli.studies", "motebed.cli.listing"),
        *("motebed.engines.sim.engine", "motebed.experiments.report", *ROLE_MODULES.values()),
        *("matplotlib.backends.backend_pdf", "matplotlib.backends.backend_svg"),
    ]
)


def _be_the_command(arguments, cwd, env, outputs):
    os.chdir(cwd)
    os.environ.update(env)
    for descriptor in (1, 2):
        os.dup2(os.open(Path(outputs, str(descriptor)), os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv[1:] = arguments
    main()


def run_warm(arguments, env, cwd=None):
    with tempfile.TemporaryDirectory() as outputs:
        process = _PROCESSES.Process(
            target=_be_the_command, args=(arguments, cwd or Path.cwd(), env, outputs)
        )
        process.start()
        try:
            process.join()
        finally:
            process.kill()
        printed = (Path(outputs, name).read_text() for name in "12")
        return subprocess.CompletedProcess(arguments, process.exitcode, *printed)
