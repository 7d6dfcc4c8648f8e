"""Runs the model in memory, on a clock that tests move by hand."""

from support.broker_model.packets import PINGREQ

from motebed.nodes.mqtt.mosquitto.config import MosquittoConfig
from motebed.nodes.mqtt.mosquitto.model import Broker


class Model:
    def __init__(self, config=None):
        self.config = config or MosquittoConfig()
        self.log, self.disk, self.now = [], {}, 0.0
        self._next_port = 1024
        self.start()

    def start(self):
        """Starts the broker. Without a `stop` before it, this is a restart after a crash."""
        self.broker = Broker(self.config, self.log.append, self.disk, self.now)

    def stop(self):
        self.broker.stop(self.now)

    def run_until(self, now):
        self.now = now
        self.broker.advance(now)

    def open(self):
        self._next_port += 1
        return ModelClient(self, self._next_port)

    def client(self, *packets):
        """Returns a client that has sent these packets and read the answers."""
        client = self.open()
        client.send(b"".join(packets))
        return client


class ModelClient:
    def __init__(self, model, port):
        self.closed = False
        self._model, self._written = model, []
        self.connection = model.broker.accept(self, ("127.0.0.1", port), model.now)

    def write(self, data):
        assert not self.closed
        self._written.append(data)

    def close(self):
        self.closed = True

    def read(self):
        """Returns what the broker wrote, one entry a write, so a packet that is split or merged shows."""
        written, self._written = self._written, []
        return written

    def send(self, data):
        self._model.broker.receive(self.connection, data, self._model.now)
        return self.read()

    def exchange(self, data=b""):
        return self.send(data + PINGREQ)

    def drop(self):
        self._model.broker.lose(self.connection, self._model.now)
        return self.read()
