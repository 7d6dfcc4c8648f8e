"""`motebed shell` takes commands and faults at a prompt."""

import re

import pytest
from support.runs import motebed, write_scenario

SCENARIO = """
duration: 1s
topology: {line: [near, far]}
nodes:
  Küche 1: {role: udp.echo, at: near}
  echo: {role: udp.echo, at: far, link: {delay: 5ms}}
faults: [{at: 0s, cut: echo}]
"""
COMMANDS = """
nodes
pingall
link near far down
links
pingall
link far near up
degrade echo delay=300ms
faults
"Küche 1" ping -c2 -i0.2 -w20 echo
heal
crash echo
restart "Küche 1"
echo sleep 1000 &
dpctl dump-flows
crsh echo
degrade echo delay=3
"""


@pytest.mark.needs("emulation")
def test_a_session_at_the_prompt(leaves_nothing, tmp_path):
    flags = "--runtime", "process", "--out", tmp_path / "out"
    done = motebed("shell", write_scenario(tmp_path, SCENARIO), *flags, input=COMMANDS)
    assert done.returncode == 2, done.stderr
    said = done.stdout
    assert said.startswith("'Küche 1' echo near far\n2 of 2 pings")
    for part in (
        "near<->far down",
        "0 of 2 pings",
        "1: degrade echo",
        "*** far",
        "actions=",
        "'crash'?",
        "3ms or 3s",
    ):
        assert part in said
    assert float(re.search(r"time=(\S+)", said)[1]) >= 600
    assert '"what":"crash"' in (tmp_path / "out/run-0001/ledger.jsonl").read_text()
    leaves_nothing()


FLEET = """
duration: 1s
nodes:
  dns: {role: dns.server, ttl: 0s}
  broker: {role: mqtt.broker, aliases: mqtt.example.test}
  spare: {role: mqtt.broker}
  device: {role: mqtt.subscriber, broker: broker, topic: t, link: {nat: {idle: 1min}}}
"""
TROUBLES = """
reset device peer=broker
rebind device
device ping -c1 -W5 broker
repoint mqtt.example.test to=spare
device getent ahostsv4 mqtt.example.test
degrade broker mtu=1280
device ping -c2 -i0.2 -W5 -M do -s 1400 broker
heal
power_off spare
device ping -c1 -W1 spare
heal
device ping -c1 -W5 spare
"""


@pytest.mark.needs("emulation")
def test_a_fleet_s_troubles_at_the_prompt(tmp_path):
    flags = "--runtime", "process", "--out", tmp_path / "out"
    done = motebed("shell", write_scenario(tmp_path, FLEET), *flags, input=TROUBLES)
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.findall(r"(\d) received", done.stdout) == ["1", "0", "0", "1"]
    assert "10.0.0.3        STREAM" in done.stdout
    assert "mtu = 1280" in done.stdout
    assert '"cause":"connection_reset"' in (tmp_path / "out/run-0001/ledger.jsonl").read_text()


# A radio reaches 31 m, so `far` depends on `relay`.
MESH = """
duration: 1s
channels: {pan: {kind: 802.15.4, mesh: true}}
nodes:
  server: {role: udp.echo}
  relay: {role: udp.echo, channel: pan, position: [25, 0]}
  far: {role: udp.echo, channel: pan, position: [50, 0]}
"""
ON_THE_AIR = """
far ping -c1 -W5 server
jam pan
relay ping -c1 -W1 server
heal
far ping -c1 -W5 server
crash relay
far ping -c2 -i0.2 -W1 server
heal
far ping -c1 -W5 server
"""


@pytest.mark.needs("emulation")
def test_a_jam_and_a_relay_s_death_at_the_prompt_reach_the_channel(tmp_path):
    flags = "--runtime", "process", "--out", tmp_path / "out"
    done = motebed("shell", write_scenario(tmp_path, MESH), *flags, input=ON_THE_AIR)
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.findall(r"(\d) received", done.stdout) == ["1", "0", "1", "0", "1"]
