"""Forecasts the messages and subscriptions of MQTT-SN's devices."""

from motebed.nodes.common.forecasts import ENERGY_RECORD
from motebed.nodes.forecast import Forecast, Outline, Sends, Wants
from motebed.nodes.mqttsn.settings import GatewaySettings, MqttsnDeviceSettings
from motebed.topics import fill_name


def forecast(name: str, run: Outline) -> Forecast:
    settings = run.nodes[name].settings
    if not isinstance(settings, MqttsnDeviceSettings):
        return Forecast()
    gateway = run.nodes[settings.gateway].settings
    broker = gateway.broker if isinstance(gateway, GatewaySettings) else settings.broker or settings.gateway
    wants = [Wants(broker=broker, topic_filter=fill_name(each, name)) for each in settings.subscribe]
    if not settings.topic:
        return Forecast(wants=wants)
    sends = Sends(
        messages=settings.messages_in(run.seconds_of(name)),
        broker=broker,
        topic=fill_name(settings.topic, name),
        is_acknowledged=settings.qos > 0,
        size=settings.size,
        more_bytes=ENERGY_RECORD,
    )
    return Forecast(sends=[sends], wants=wants)
