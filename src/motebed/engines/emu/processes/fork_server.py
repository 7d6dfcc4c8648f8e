"""Forks the workers that run nodes, and sends them the signals of faults.

The world starts one for all plain hosts, in its own namespaces. Docker starts one as the first process of
each of our containers, which ends with it. It imports the roles once, so its children start at once and share
that memory. It ends when its channel closes.
"""

import gc
import os
import signal
import socket
import sys
import traceback
from contextlib import suppress

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.messages import Ready, Signal, Signalled, Spawn, unexpected
from motebed.engines.emu.processes import worker
from motebed.nodes.role import load_role


def _connect(address: str) -> Channel:
    """Opens the channel to the world, from an inherited descriptor's number or from a socket's path."""
    if address.isdecimal():
        return Channel(int(address))
    end = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    end.connect(address)
    return Channel(end)


def _fork_worker(channel: Channel, worker_end: int, log: int) -> int:
    """Forks a worker and returns its pid, which is also that of its process group."""
    if pid := os.fork():
        # Both sides do this, so that the group exists whichever runs first.
        with suppress(ProcessLookupError):
            os.setpgid(pid, pid)
        os.close(worker_end)
        os.close(log)
        return pid
    try:
        channel.close()
        os.setpgid(0, 0)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        os.dup2(log, sys.stdout.fileno())
        os.dup2(log, sys.stderr.fileno())
        worker.main(Channel(worker_end))
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)


def main() -> None:
    address, *roles = sys.argv[1:]
    for role in roles:
        load_role(role)
    # The collector would otherwise touch, and so copy, every shared page.
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    channel = _connect(address)
    channel.send_message(Ready())
    workers: dict[str, int] = {}
    while message := channel.receive_message():
        match message:
            case Spawn():
                workers[message.worker] = _fork_worker(channel, message.channel, message.log)
            case Signal():
                with suppress(ProcessLookupError):
                    os.killpg(workers[message.worker], message.signal)
                channel.send_message(Signalled(message.worker))
            case _:
                raise unexpected(message, "the world")


if __name__ == "__main__":
    main()
