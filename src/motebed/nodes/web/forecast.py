"""Forecasts the messages of the HTTP and WebSocket roles."""

from motebed.nodes.common.forecasts import of_device, of_server
from motebed.nodes.forecast import Forecast, Outline


def forecast(name: str, run: Outline) -> Forecast:
    node = run.nodes[name]
    is_acknowledged = node.role.startswith("http.") and getattr(node.settings, "mode", None) != "polling"
    of_role = of_device if node.role.endswith(".device") else of_server
    return of_role(name, run, is_acknowledged=is_acknowledged)
