from functools import cache

import pytest
from support.broker_model import packets as mqtt
from support.broker_model.differential import disagreement, first_difference, observe_model, observe_real
from support.broker_model.flaws import flawed_connects, flawed_packets
from support.broker_model.model import Model
from support.broker_model.real import Real, is_modelled_build
from support.broker_model.script import comparable

from motebed.nodes.mqtt.mosquitto.config import MosquittoConfig
from motebed.nodes.mqtt.mosquitto.model._outbox import Outbox

pytestmark = pytest.mark.needs("mosquitto")

real_portable_run = cache(lambda seed: observe_real(seed, portable=True))


@pytest.fixture
def modelled_build():
    if not is_modelled_build():
        pytest.skip("the model has the quirks of Debian 12's Mosquitto 2.0.11; this is another build")


@pytest.mark.usefixtures("modelled_build")
@pytest.mark.parametrize("seed", [*range(16), 1957])  # 1957: a client gets its own will
def test_clients_and_log_see_no_difference(seed):
    assert disagreement(seed) == ""


@pytest.mark.parametrize("seed", range(4))
def test_ordinary_clients_see_no_difference_from_any_release(seed):
    real, model = real_portable_run(seed)[0], observe_model(seed, portable=True)[0]
    assert first_difference(real, model) == ""


def test_a_broken_model_is_caught(monkeypatch):
    # Acknowledgements now leave messages in flight, which only a later reconnection brings to light.
    monkeypatch.setattr(Outbox, "finish", lambda *_, **__: None)
    assert any(real_portable_run(seed)[0] != observe_model(seed, portable=True)[0] for seed in range(4))


@pytest.mark.usefixtures("modelled_build")
def test_every_flaw_gets_the_same_answer(tmp_path):
    def answers(broker):
        seen = [broker.open().exchange(flaw) for flaw in flawed_connects("ann")]
        for v5 in (False, True):
            for flaw in flawed_packets(v5):
                client = broker.open()
                client.exchange(mqtt.connect("ann", properties=b"" if v5 else None))
                seen.append(client.exchange(flaw))
        broker.stop()
        return seen, comparable(broker.log)

    config = MosquittoConfig(log_packets=True)
    with Real(config, tmp_path) as real:
        assert answers(Model(config)) == answers(real)
