"""Forecasts the messages of the CoAP roles."""

from motebed.nodes.coap.observe.observer_settings import ObserverSettings
from motebed.nodes.common.forecasts import ENERGY_RECORD, of_device, of_server
from motebed.nodes.forecast import Forecast, Outline

# What the sensor and the observer measure of it.
_BYTES_A_NOTIFICATION = 180
_BYTES_OF_AN_RTO = 12


def forecast(name: str, run: Outline) -> Forecast | None:
    node = run.nodes[name]
    if node.role == "coap.device":
        is_confirmable = dict(node.settings)["confirmable"]
        more_bytes = ENERGY_RECORD + (_BYTES_OF_AN_RTO if is_confirmable else 0)
        return of_device(name, run, is_acknowledged=is_confirmable, more_bytes=more_bytes)
    if node.role == "aiocoap.device":
        return of_device(name, run, is_acknowledged=dict(node.settings)["mode"] == "con")
    if isinstance(node.settings, ObserverSettings):
        return _of_observer(node.settings, node.start, run)
    return of_server(name, run, is_acknowledged=True)


def _of_observer(settings: ObserverSettings, start: float, run: Outline) -> Forecast | None:
    # A proxy's policy sets its own pace, and drawn demands depend on the seed.
    if settings.proxy or settings.draw:
        return None
    notifications = 0.0
    for demand in settings.observe:
        sensor = run.nodes[demand.sensor]
        if sensor.role != "coap.sensor":
            return None
        gap = min(max(dict(sensor.settings)["every"], demand.pmin), demand.pmax)
        notifications += max(0, min(demand.until or run.duration, run.duration) - start) / gap
    return Forecast(more_bytes=notifications * _BYTES_A_NOTIFICATION)
