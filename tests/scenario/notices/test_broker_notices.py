import pytest
from support.notices import notices_of
from support.runs import ENGINES, run_scenario, write_scenario

from motebed.results.folder import RunFolder

OWN = """
duration: 1s
nodes:
  broker: {role: mqtt.broker, config: my.conf}
  sub: {role: mqtt.subscriber, broker: broker, topic: t}
  pub: {role: mqtt.publisher, broker: broker, topic: t, every: 200ms}
expect: [lost == 0]
"""
PLAIN = "listener 1883\nallow_anonymous true\n"


@pytest.mark.needs("emulation")
def test_a_run_says_that_it_added_a_listener(tmp_path):
    write_scenario(tmp_path, "allow_anonymous true\n", "my.conf")
    results = run_scenario("run", OWN, tmp_path).ran_through()
    assert results.unmet() == []
    [notice] = [notice for notice in results.run["notices"] if "my.conf" in notice]
    assert "motebed adds `listener 1883 0.0.0.0`" in notice
    assert "would bind only to loopback" in notice
    assert "my.conf has no listener" in results.stderr


@pytest.mark.needs("emulation")
def test_no_listener_is_added_beside_mosquitto_s_default_one(tmp_path):
    write_scenario(tmp_path, "allow_anonymous true\nmax_connections 50\n", "my.conf")
    results = run_scenario("run", OWN, tmp_path).ran_through()
    assert results.metrics["delivered"] == 5
    assert [notice for notice in results.run["notices"] if "my.conf" in notice] == []


@pytest.mark.parametrize(
    ("conf", "said"),
    [
        ("persistence true\n", "also need `allow_anonymous true`"),
        (
            PLAIN + "log_dest file /var/log/m\nlog_type error\n",
            "(line 3) and `log_type error` (line 4) are left",
        ),
        (PLAIN + "log_timestamp true\n", "`log_timestamp true` (line 3) is left out"),
        (PLAIN + "connection_messages false\n", "`connection_messages false` (line 3) is left out"),
        (PLAIN + "user root\n", "`user root` (line 3) is left out"),
        (PLAIN + "pid_file /run/m.pid\n", "`pid_file /run/m.pid` (line 3) is left out"),
        (PLAIN + "persistence_location /var/m/\n", "left out: the broker saves to its node's own disk"),
        (PLAIN + "acl_file /etc/rules\n", "my.conf:3: `acl_file /etc/rules` is replaced"),
    ],
)
def test_each_change_to_a_mosquitto_conf_is_said(conf, said, tmp_path):
    [notice] = notices_of(tmp_path, OWN, {"my.conf": conf, "rules": "topic #\n"})
    assert said in notice


@pytest.mark.parametrize("engine", ENGINES)
def test_a_conf_like_debian_s_works_and_its_folder_travels_with_the_results(engine, tmp_path):
    stock = "pid_file /run/m.pid\npersistence true\nlog_dest file /var/log/m\ninclude_dir /no/such/conf.d\n"
    write_scenario(tmp_path, stock, "my.conf")
    assert run_scenario(engine, OWN, tmp_path).metrics["delivered"] == 5

    write_scenario(tmp_path, "listener 1883\nallow_anonymous false\n", "conf.d/a.conf")
    write_scenario(tmp_path, "allow_anonymous true\n", "conf.d/B.conf")
    write_scenario(tmp_path, "no key of Mosquitto's", "conf.d/README")
    first = run_scenario(engine, str(tmp_path / "scenario.yaml"), tmp_path / "first")
    assert "`include_dir /no/such/conf.d` is replaced" in " ".join(first.stderr.split())
    again = run_scenario(engine, str(first.folder / "run-0001/scenario.yaml"), tmp_path / "again")
    assert again.metrics["delivered"] == 5
    assert "has no listener" not in again.stderr
    RunFolder(first.folder / "run-0001").clear()
    assert not (first.folder / "run-0001").exists()


@pytest.mark.needs("emulation")
def test_debian_s_own_conf_works_where_it_lies(tmp_path):
    results = run_scenario("run", OWN.replace("my.conf", "/etc/mosquitto/mosquitto.conf"), tmp_path)
    assert results.metrics["delivered"] == 5


def test_a_mosquitto_conf_that_is_obeyed_gets_no_notice(tmp_path):
    files = {"my.conf": PLAIN + "acl_file rules\nlog_dest stderr\n", "rules": "topic #\n"}
    assert notices_of(tmp_path, OWN, files) == []


@pytest.mark.parametrize(
    "scenario",
    [
        OWN + "controller: {}",
        OWN.replace("  sub:", "  peer: {role: mqtt.broker, neighbours: broker}\n  sub:"),
    ],
)
def test_what_is_added_for_the_controller_or_for_routing_is_said(scenario, tmp_path):
    files = {"my.conf": PLAIN + "acl_file rules\npassword_file users\n", "rules": "topic t\n", "users": ""}
    [notice] = notices_of(tmp_path, scenario, files)
    assert "`log_type all`, the user motebed-service to its copy of the password file and access" in notice


def controlled(*nodes, controller="{}"):
    return "\n  ".join([f"duration: 1s\ncontroller: {controller}\nnodes:", *nodes])


CLIENT = "sub: {role: mqtt.subscriber, broker: own, topic: t}"
WATCHED = "ours: {role: mqtt.broker}"


@pytest.mark.parametrize(
    "nodes",
    [
        ("own: {role: command, command: ./serve}", CLIENT),
        ("own: {role: container, image: mine}", CLIENT, WATCHED),
        ("own: {role: container, image: mine, count: 2}", CLIENT.replace("own", "own-2")),
        ("own: {role: command, command: ./serve}", "gateway: {role: mqttsn.gateway, broker: own}"),
        (
            "own: {role: command, command: ./serve}",
            WATCHED,
            CLIENT.replace("own", "ours, also: [{broker: own}]"),
        ),
        ("own: {role: command, command: ./serve, ready: {tcp: 1883}}", WATCHED),
        ("own: {role: command, command: /usr/sbin/mosquitto -v}", WATCHED),
        ("own: {role: command, command: [sh, -c, 'sleep 1; exec mosquitto']}", WATCHED),
        ("own: {role: container, image: 'emqx/emqx:5'}", WATCHED),
        ("own: {role: smartspace.broker}", WATCHED),
    ],
)
def test_a_broker_that_the_controller_cannot_see_is_named_with_the_cure(nodes, tmp_path):
    [notice] = notices_of(tmp_path, controlled(*nodes))
    assert notice.startswith("scenario.yaml:4: the controller does not watch 'own'")
    assert "mqtt.broker" in notice


@pytest.mark.parametrize(
    "node",
    [
        "own: {role: command, command: mosquitto_pub -h mosquitto}",
        "own: {role: container, image: eclipse-mosquitto, command: mosquitto_sub -t x}",
        "own: {role: mqtt.broker, image: emqx/emqx}",
    ],
)
def test_neither_a_client_nor_a_watched_broker_is_called_unseen(node, tmp_path):
    assert notices_of(tmp_path, controlled(node, WATCHED)) == []


def test_a_controller_with_no_broker_says_so_unless_it_only_hosts_apps(tmp_path):
    echo = "echo: {role: udp.echo}"
    [notice] = notices_of(tmp_path, controlled(echo))
    assert notice.startswith("scenario.yaml:2: controller has no broker to watch")
    assert notices_of(tmp_path, controlled(echo, controller="{apps: [firewall.py]}")) == []
