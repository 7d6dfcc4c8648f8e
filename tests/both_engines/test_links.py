import pytest
from support import link_laws
from support.runs import ENGINES, run_scenario

pytestmark = pytest.mark.alone


@pytest.fixture(scope="module", params=ENGINES)
def probed(request, tmp_path_factory):
    flags = ["--shaper", "userspace"] if request.param == "run" else []
    return run_scenario(
        request.param, link_laws.SCENARIO, tmp_path_factory.mktemp("links"), *flags
    ).ran_through()


@pytest.mark.parametrize("law", link_laws.LAWS)
def test_a_link_does_as_asked(probed, law):
    law(probed, tolerance=0.001 if probed.summary["engine"] == "emu" else 2e-6)


def test_bytes_are_those_of_ip_packets(probed):
    probe = probed.of_node("narrow")
    assert probe["packets"] == 300
    assert probe["bytes"] == 300 * (20 + 8 + 472)


def test_every_lost_message_is_listed(probed):
    listed = [row["message"] for row in probed.table("run-0001/lost.csv")]
    sent, received = ({record["id"] for record in probed.records(event)} for event in ("sent", "received"))
    assert sorted(listed) == sorted(sent - received)
    assert len(listed) == probed.metrics["lost"] > 0


@pytest.mark.parametrize("engine", ENGINES)
def test_a_long_delay_at_a_high_rate_drops_nothing(engine, tmp_path):
    scenario = """
        duration: 3s
        drain: 20s
        nodes:
          echo: {role: udp.echo}
          probe: {role: udp.ping, to: echo, every: 1ms, link: {delay: 2s}}
    """
    metrics = run_scenario(engine, scenario, tmp_path).ran_through().metrics
    assert metrics["sent"] == metrics["delivered"] == metrics["acked"] == 3000


@pytest.mark.parametrize("engine", ENGINES)
def test_large_datagrams_go_in_fragments_and_the_warmup_is_not_counted(engine, tmp_path):
    scenario = """
        duration: 3s
        warmup: 1.5s
        nodes:
          echo: {role: udp.echo, link: {delay: 1ms}}
          early: {role: udp.ping, to: echo, every: 50ms, messages: 5}
          large: {role: udp.ping, to: echo, every: 50ms, messages: 5, start: 2.2s, size: 4000B}
    """
    results = run_scenario(engine, scenario, tmp_path).ran_through()
    assert len(results.records("sent")) == 10
    assert results.metrics["sent"] == results.metrics["acked"] == 5
    assert results.of_node("early")["packets"] == 0
    assert results.of_node("large")["packets"] == 15
    assert results.of_node("large")["bytes"] == 5 * (4008 + 3 * 20)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_lost_fragment_and_data_still_on_a_link_are_told_apart(engine, tmp_path):
    scenario = """
        duration: 2s
        drain: 0.5s
        nodes:
          echo: {role: udp.echo}
          large: {role: udp.ping, to: echo, every: 20ms, size: 4000B, link: {up: {loss: 20%}}}
          far: {role: udp.ping, to: echo, every: 100ms, link: {up: {delay: 4s}}}
          broker: {role: mqtt.broker}
          slow: {role: mqtt.subscriber, broker: broker, topic: t, link: {down: {rate: 20kbit}}}
          fast: {role: mqtt.publisher, broker: broker, topic: t, every: 50ms, size: 500B}
    """
    results = run_scenario(engine, scenario, tmp_path).ran_through()
    causes = {(row["sender"], row["cause"]) for row in results.table("run-0001/lost.csv")}
    assert causes == {("large", "link_loss"), ("far", "under_way"), ("fast", "under_way")}
