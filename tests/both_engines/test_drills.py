import pytest
from support.runs import ENGINES, run_scenario


def moves(results):
    return [
        (*record["from"], record["broker"])
        for record in results.records("decision")
        if record["what"] == "move"
    ]


@pytest.mark.parametrize("engine", ENGINES)
def test_clients_that_know_one_address_leave_a_frozen_broker(engine, tmp_path):
    results = run_scenario(engine, "drills/freeze", tmp_path).ran_through()
    assert results.unmet() == []
    assert moves(results)[0] == ("primary", "standby")
    lost = results.table("run-0001/lost.csv")
    assert len(lost) == results.metrics["acked_lost"]
    assert all(row["acked"] == "True" and float(row["sent_at"]) < 5.1 for row in lost)
    if engine == "sim":
        # Six round trips of 10 ms: the subscriber's four, and a publisher's handshake and CONNECT.
        assert results.metrics["failover_time"] <= 3 * 0.100 + 0.250 + 6 * 0.010
        assert 0.2 < results.metrics["failover_detect"] <= 0.32


@pytest.mark.parametrize("engine", ENGINES)
def test_without_failover_the_drill_fails(engine, tmp_path):
    results = run_scenario(engine, "drills/freeze", tmp_path, "--set", "failover=false", "--duration", "7s")
    assert results.ran_through().status == (3 if results.run["problems"] else 1)
    assert results.metrics["failover_time"] is None
    assert results.metrics["failovers"] == 0
    assert len(results.unmet()) == 2


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("drill", "expected"),
    [
        ("cut-link", []),
        ("partition", [("primary", "standby")]),
        ("cascade", [("primary", "standby"), ("standby", "spare-1"), ("spare-1", "spare-3")]),
        ("revive", [("primary", "standby"), ("standby", "primary")]),
        ("controller-death", [("primary", "standby"), ("standby", "spare")]),
        ("strong-or-weak", [("primary", "strong"), ("strong", "weak"), ("strong", "weak")]),
    ],
)
def test_a_drill_makes_the_same_moves_on_both_engines(engine, drill, expected, tmp_path):
    results = run_scenario(engine, f"drills/{drill}", tmp_path).ran_through()
    assert moves(results) == expected
    assert [checked for checked in results.unmet() if checked["metric"] != "recovery_time"] == []
    assert results.metrics["recovery_time"] is not None


@pytest.mark.parametrize("engine", ENGINES)
def test_sessions_retained_messages_ports_and_passwords_carry_over(engine, tmp_path):
    scenario = """
        duration: 8s
        controller: {heartbeat: 250ms, misses: 3}
        nodes:
          primary: {role: mqtt.broker, users: {ann: secret}}
          stranger: {role: mqtt.broker, users: {bob: other}}
          standby: {role: mqtt.broker, users: {ann: secret}, port: 2883}
          away: &client
            {role: mqtt.subscriber, broker: primary, topic: live, qos: 1, username: ann, password: secret,
             clean_session: false}
          newcomer: {<<: *client, topic: config, start: 5s}
          sensor: {<<: *client, role: mqtt.publisher, every: 100ms}
          setter: {<<: *client, role: mqtt.publisher, topic: config, retain: true, every: 100ms, messages: 2}
        faults:
          - {at: 1.5s, freeze: primary}
          - {at: 1.5s, for: 3s, freeze: away}
    """
    results = run_scenario(engine, scenario, tmp_path).ran_through()
    assert moves(results) == [("primary", "standby")]
    assert [record["id"] for record in results.records("received", "newcomer")] == ["setter/2"]
    # It slept through the failover and never subscribed again, so its session was made for it.
    assert len(results.records("subscribed", "away")) == 1
    assert [record["resumed"] for record in results.records("connected", "away")] == [False, True]
    assert all(float(row["sent_at"]) < 2 for row in results.table("run-0001/lost.csv"))
    assert results.of_node("away")["delivered"] >= 75
