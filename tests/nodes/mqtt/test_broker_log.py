"""Tests the reading of Mosquitto's log.

The tests in mosquitto/ hold the model's log to the real one's, so these lines stand for both.
"""

from motebed.nodes.mqtt.broker_log import BrokerLog

ID = "odd (p2, c1, k1). id"
ARRIVAL = f"New client connected from 10.0.0.7:%d as {ID} (p2, c%d, k60, u'ann')."
SUBSCRIPTION = [
    f"Received SUBSCRIBE from {ID}",
    "\ta/# (QoS 1)",
    f"{ID} 1 a/#",
    "\tb (QoS 2) (QoS 0)",
    "Sending SUBACK",
]


def after(*lines):
    log = BrokerLog()
    for line in lines:
        log.read(line)
    return log.clients


def test_a_client_s_doings_are_learned():
    publish = f"Received PUBLISH from {ID} (d0, q1, r0, m1, 'it's, odd', ... (8 bytes))"
    will = ["Will message specified (1 bytes) (r0, q0).", "\twill (QoS 1)"]
    unsubscription = [f"Received UNSUBSCRIBE from {ID}", "\ta/#"]
    client = after(ARRIVAL % (5, 1), *SUBSCRIPTION, *will, publish, publish, *unsubscription)[ID]
    assert client.address == "10.0.0.7"
    assert client.port == 5
    assert client.username == "ann"
    assert not client.is_persistent
    assert client.subscriptions == {"b (QoS 2)": 0}
    assert client.topics == ["it's, odd"]


def test_a_clean_session_ends_with_its_connection():
    assert after(ARRIVAL % (5, 1), *SUBSCRIPTION, f"Client {ID} closed its connection.") == {}


def test_a_persistent_session_keeps_its_subscriptions_until_a_clean_start():
    story = ARRIVAL % (5, 0), *SUBSCRIPTION, f"Client {ID} has exceeded timeout, disconnecting."
    assert not after(*story)[ID].is_connected
    assert len(after(*story, ARRIVAL % (6, 0))[ID].subscriptions) == 2
    assert after(*story, ARRIVAL % (6, 1))[ID].subscriptions == {}
