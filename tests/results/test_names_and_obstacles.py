"""Who is owed a message when names move, and what is blamed when DNS, a NAT or damage is in the way."""

import pytest
from support.runs import run_scenario

LATE = """
    duration: 30s
    nodes:
      dns: {role: dns.server}
      hub: {role: coap.server, aliases: hub.example.test}
      early: &device {role: coap.device, to: hub.example.test, every: 1s}
      late: {<<: *device, start: 2s}
    faults: [{at: 1s, crash: dns%s}]
    expect: [hub.lost == 0, hub.recovery_time < 5s]
"""


def test_the_wait_for_a_first_answer_of_dns_counts_as_an_outage(tmp_path):
    results = run_scenario("sim", LATE % ", for: 15s", tmp_path)
    assert results.status == 1
    assert results.metrics["recovery_time"] > 14
    assert results.of_node("late")["sent"] < 15


def test_a_node_that_never_learns_its_server_s_address_ends_the_run(tmp_path):
    results = run_scenario("sim", LATE % "", tmp_path)
    assert results.status == 3
    assert "no name server told it the address of hub.example.test" in results.stderr


@pytest.mark.parametrize("sender_dials", ["hub.example.test", "new"])
@pytest.mark.parametrize("receiver_dials", ["hub.example.test", "new"])
def test_an_alias_and_the_node_that_it_leads_to_are_one_broker(sender_dials, receiver_dials, tmp_path):
    text = f"""
        duration: 20s
        nodes:
          dns: {{role: dns.server, ttl: 1s}}
          old: {{role: mqtt.broker, aliases: hub.example.test}}
          new: {{role: mqtt.broker}}
          archive: {{role: mqtt.subscriber, broker: {receiver_dials}, topic: t}}
          sensor: {{role: mqtt.publisher, broker: {sender_dials}, topic: t, every: 1s, start: 4s}}
        faults:
          - {{at: 1s, repoint: hub.example.test, to: new}}
          - {{at: 3s, stop: old}}
          - {{at: 10s, crash: archive}}
    """
    run = run_scenario("sim", text, tmp_path).run
    assert (run["metrics"]["delivered"], run["metrics"]["misdelivered"]) == (6, 0)
    assert run["losses"] == {"receiver_died": 10}


def test_a_sender_that_stays_at_the_old_address_loses_what_the_new_one_is_owed(tmp_path):
    text = """
        duration: 10s
        nodes:
          dns: {role: dns.server, ttl: 1s}
          old: {role: mqtt.broker, aliases: hub.example.test}
          new: {role: mqtt.broker}
          archive: {role: mqtt.subscriber, broker: new, topic: t}
          sensor: {role: mqtt.publisher, broker: hub.example.test, topic: t, every: 1s, qos: 1}
        faults: [{at: 2s, repoint: hub.example.test, to: new}]
    """
    assert run_scenario("sim", text, tmp_path).run["losses"] == {"stale_address": 8}


def test_a_link_that_damages_everything_is_no_reason_for_a_longer_drain(tmp_path):
    text = """
        duration: 3s
        nodes:
          broker: {role: mqtt.broker}
          screen: {role: mqtt.subscriber, broker: broker, topic: t, link: {corrupt: 100%}}
          sensor: {role: mqtt.publisher, broker: broker, topic: t, every: 1s}
    """
    assert run_scenario("sim", text, tmp_path).run["losses"] == {"corrupted": 3}


def test_a_device_that_is_polled_through_its_nat_is_shut_out(tmp_path):
    text = """
        duration: 5s
        nodes:
          hub: {role: http.server}
          meter: {role: http.device, to: hub, mode: polling, every: 1s, link: {nat: {}}}
    """
    assert run_scenario("sim", text, tmp_path).run["losses"] == {"nat_blocked": 5}


def test_what_can_do_nothing_gets_a_notice(tmp_path):
    text = """
        duration: 2s
        nodes:
          echo: {role: udp.echo, link: {nat: {}}}
          probe: {role: udp.ping, to: echo}
        faults: [{at: 1s, reset: probe}]
    """
    said = " ".join(run_scenario("sim", text, tmp_path).stderr.split())
    assert "keeps every client out of 'echo'" in said
    assert "a reset of probe met no TCP connection" in said
