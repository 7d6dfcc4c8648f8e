"""The process of the OpenFlow controller."""

import logging
import os
import sys
import traceback

from motebed.controller.network.osken_app import launch
from motebed.engines.emu.channel import LONGEST_TEXT, Channel, order_in
from motebed.nodes.control_plane import Revive


class _ErrorsEndTheRun(logging.Handler):
    """os-ken logs an exception in a handler and goes on, as if the experiment were still the same."""

    def __init__(self, channel: Channel) -> None:
        super().__init__(logging.ERROR)
        self._channel = channel

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info:
            self._channel.send("failed", why=f"the controller failed: {self.format(record)[-LONGEST_TEXT:]}")


def main() -> None:
    channel = Channel(int(sys.argv[1]))
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    logging.getLogger().addHandler(_ErrorsEndTheRun(channel))
    (network, home, brokers, port, apps), _ = channel.receive_job()
    try:
        app = launch(network, home, brokers, port, apps, channel.send)
        channel.send("listening")
        while message := channel.receive():
            if not isinstance(order := order_in(message), Revive):
                app.obey(order)
    except Exception:
        channel.send("failed", why=f"the controller failed:\n{traceback.format_exc()[-LONGEST_TEXT:]}")
    os._exit(0)


if __name__ == "__main__":
    main()
