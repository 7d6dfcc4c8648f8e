"""Runs real Mosquitto on 127.0.0.1, behind the same methods as `Model`."""

import os
import shutil
import socket
import subprocess
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

from support.broker_model.packets import PINGREQ, PINGRESP, read_packet

TIMEOUT = 30


def find(program):
    return shutil.which(program, path=os.environ.get("PATH", os.defpath) + os.pathsep + "/usr/sbin")


@cache
def is_modelled_build():
    """Returns whether Mosquitto is 2.0.11 with Debian's security fixes.

    They changed QoS 2, and brought the log line that is looked for here.
    """
    program = find("mosquitto")
    usage = subprocess.run([program, "-h"], capture_output=True, text=True, timeout=TIMEOUT)
    return "version 2.0.11\n" in usage.stdout and b"Reused message ID" in Path(program).read_bytes()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Real:
    def __init__(self, config, folder):
        self.config, self.log = config, []
        self._folder, self._clients, self._process = folder, [], None
        if config.users:
            passwords = folder / "passwords"
            passwords.touch(mode=0o600)
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in config.users.items()))
            subprocess.run([find("mosquitto_passwd"), "-U", passwords], check=True, timeout=TIMEOUT)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._reap()
        for client in self._clients:
            client.close()

    def start(self):
        for _ in range(5):  # another program may take the port first
            before = len(self.log)
            if self._launch():
                return
            self._reap()
            complaint, self.log[before:] = self.log[before:], []
        raise RuntimeError(f"Mosquitto did not start: {complaint}")

    def stop(self):
        self._process.terminate()
        self._reap()

    def open(self):
        self._clients.append(SocketClient(self._port))
        return self._clients[-1]

    def _launch(self):
        self._port = free_port()
        (self._folder / "mosquitto.conf").write_text(self._settings())
        command = [find("mosquitto"), "-c", "mosquitto.conf"]
        self._process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.PIPE)
        running = False
        for line in self._lines():
            self.log.append(line)
            if running := line.endswith(" running"):
                break
        self._reader = threading.Thread(target=lambda: self.log.extend(self._lines()))
        self._reader.start()
        return running

    def _lines(self):
        return (line.decode(errors="replace").removesuffix("\n") for line in self._process.stderr)

    def _reap(self):
        self._process.wait(TIMEOUT)
        self._reader.join(TIMEOUT)
        self._process.stderr.close()

    def _settings(self):
        config = self.config
        lines = [
            f"listener {self._port} 127.0.0.1",
            "user root",  # root would turn into a user who cannot enter the folder; others ignore this
            "log_dest stderr",
            "log_timestamp false",
            "sys_interval 0",
            "set_tcp_nodelay true",
            f"allow_anonymous {str(config.allow_anonymous).lower()}",
            f"persistence {str(config.persistence).lower()}",
            f"max_inflight_messages {config.max_inflight_messages}",
            f"max_queued_messages {config.max_queued_messages}",
            "password_file passwords" if config.users else "",
            "log_type all" if config.log_packets else "",
        ]
        return "\n".join(lines) + "\n"


class SocketClient:
    def __init__(self, port):
        self.closed = False
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=TIMEOUT)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._stream = self._socket.makefile("rb")

    def exchange(self, data=b""):
        """Sends `data` and a PINGREQ, and returns the packets up to the PINGRESP.

        The broker has one thread, so by then it has written all that `data` caused, to anyone.
        """
        with suppress(ConnectionError):
            self._socket.sendall(data + PINGREQ)
        return self._read_until(PINGRESP)

    def drop(self):
        """Closes one direction only: the broker's own close then shows that it has noticed."""
        self._socket.shutdown(socket.SHUT_WR)
        return self._read_until(None)

    def close(self):
        self.closed = True
        self._stream.close()
        self._socket.close()

    def _read_until(self, last):
        packets = []
        with suppress(ConnectionResetError):
            while packet := read_packet(self._stream):
                packets.append(packet)
                if packet == last:
                    return packets
        self.close()
        return packets
