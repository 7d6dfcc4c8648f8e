"""Forecasts the messages of the UDP probes."""

from motebed.nodes.common.forecasts import of_device
from motebed.nodes.forecast import Forecast, Outline


def forecast(name: str, run: Outline) -> Forecast:
    return of_device(name, run, is_acknowledged=True) if run.nodes[name].role == "udp.ping" else Forecast()
