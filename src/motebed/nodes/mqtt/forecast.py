"""Forecasts the messages and subscriptions of MQTT's clients."""

from typing import TYPE_CHECKING, cast

from motebed.nodes.forecast import Forecast, Outline, Sends, Wants
from motebed.topics import fill_name

if TYPE_CHECKING:
    from motebed.nodes.mqtt.publisher import PublisherSettings
    from motebed.nodes.mqtt.subscription import SubscribingSettings

# What the first and the last broker of an overlay measure of a message.
_ROUTING_RECORDS = 200


def forecast(name: str, run: Outline) -> Forecast:
    node = run.nodes[name]
    if node.role == "mqtt.broker":
        return Forecast(has_log=True)
    wants = [
        Wants(broker=each.broker, topic_filter=fill_name(template, name), is_logged=each.log)
        for each in cast("SubscribingSettings", node.settings).connections()
        for template in each.filters()
    ]
    if node.role != "mqtt.publisher":
        return Forecast(wants=wants, has_log=True)
    sends = [
        Sends(
            messages=each.messages_in(run.seconds_of(name)),
            broker=each.broker,
            topic=fill_name(each.topic, name),
            is_acknowledged=each.qos > 0,
            size=each.size,
            more_bytes=_ROUTING_RECORDS if each.broker in run.joined_brokers else 0,
        )
        for each in cast("PublisherSettings", node.settings).connections()
    ]
    return Forecast(sends=sends, wants=wants, has_log=True)
