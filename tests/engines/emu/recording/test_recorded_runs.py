"""The record of a run agrees with the kernel's counters and the ledger, and changes nothing."""

import sys

import pytest
from support import recorded
from support.recorded import assert_agrees_with_ledger, fates_by_link
from support.runs import Results, motebed, run_scenario, tshark, write_scenario

SHOUT = """
    import socket, time

    time.sleep(1)
    with socket.socket(type=socket.SOCK_DGRAM) as end:
        end.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        end.sendto(b"hello all", ("255.255.255.255", 9))
        # This is IP_MTU_DISCOVER. Without it, a link may cut the datagram up.
        end.setsockopt(socket.IPPROTO_IP, 10, 0)
        end.sendto(b"z" * 1200, ("broker", 9))
"""
RECORDED_SHELL = """
import pathlib, sys
from motebed.cli.shell import shell
from motebed.engines.emu.deployment import Options

shell(sys.argv[1], [], Options("process", "userspace", record=True), pathlib.Path(sys.argv[2]))
"""
MIDDLEBOXES = """
duration: 3s
drain: 2s
topology: {line: [west, east]}
nodes:
  echo: {role: udp.echo, at: east}
  broker: {role: mqtt.broker, at: east, accept_rate: 1/10s}
  large: {role: udp.ping, at: west, to: echo, every: 50ms, size: 1200,
    link: {delay: 5ms, jitter: 4ms, mtu: 600, duplicate: 20%, corrupt: 20%, loss: 10%, nat: {idle: 1min}}}
  moved: {role: udp.ping, at: west, to: echo, every: 50ms, link: {nat: {idle: 1min}}}
  camera: {role: mqtt.publisher, at: west, broker: broker, topic: t, every: 300ms, size: 3kB,
    link: {mtu: 1000}}
  reader: {role: mqtt.subscriber, count: 2, at: west, broker: broker, topic: t}
  crier: {role: command, at: west, link: {mtu: 600},
    command: [sh, -c, 'exec "$MOTEBED_PYTHON" shout.py']}
faults:
  - {at: 1s, for: 1s, degrade: echo, link: {delay: 100ms}}
  - {at: 1.5s, rebind: moved}
  - {at: 1s, reset: reader}
"""


def assert_middleboxes_are_recorded(results):
    packets = assert_agrees_with_ledger(results)
    assert fates_by_link(packets) >= {
        ("west", "moved", "nat_rebind"),
        ("west", "moved", "nat_blocked"),
        ("camera", "west", "too_large"),
        ("east", "broker", "accept_limit"),
        ("large", "west", "link_loss"),
        ("echo", None, "corrupted"),
    }
    assert not {packet.fate for packet in packets} & {"unknown", "link_down"}
    shouts = [packet for packet in packets if packet.data.endswith(b"hello all")]
    heard = sorted(packet.path[-1] for packet in shouts if packet.fate == "arrived")
    assert heard == ["broker", "camera", "echo", "reader-1", "reader-2"]
    assert sum(not packet.is_copy for packet in shouts) == 1
    pieces = [packet for packet in packets if packet.path[0] == "crier" and packet.data.endswith(b"zzz")]
    sizes = [(len(each.data), len(each.arrived_as or each.data), each.is_copy, each.fate) for each in pieces]
    assert sizes == [(1228, 596, False, "arrived"), (596, 596, True, "arrived"), (76, 76, True, "arrived")]
    injected = {(packet.path[-1], packet.data[9]) for packet in packets if packet.is_injected}
    assert injected == {
        ("camera", 1),
        ("large", 1),
        ("echo", 1),
        ("reader-1", 6),
        ("reader-2", 6),
        ("broker", 6),
    }


@pytest.mark.needs("guest", "tshark")
def test_netem_s_drops_are_exact_in_virtual_time_and_recording_changes_no_ledger(tmp_path):
    results = run_scenario("virtual", recorded.DROPS, tmp_path / "with", "--record", "--pcap", "all")
    assert results.run["environment"]["shaper"] == "tc"
    packets = assert_agrees_with_ledger(results)
    assert fates_by_link(packets) - {("west", None, "link_down")} == {
        ("lossy", "west", "link_loss"),
        ("west", "lossy", "link_loss"),
        ("slow", "west", "link_overflow"),
        ("both", "west", "link_loss"),
        ("both", "west", "link_overflow"),
        ("cut", "west", "link_down"),
        ("middle", None, "link_down"),
        ("east", "echo", "power_off"),
    }
    plain = run_scenario("virtual", recorded.DROPS, tmp_path / "without", "--no-record")
    assert plain.run["fingerprint"] == results.run["fingerprint"]
    assert not (plain.folder / "run-0001/packets.jsonl").exists()

    capture = results.folder / "run-0001/pcap/lossy.pcap"
    stamps = map(float, tshark(capture, "-Y", "udp.dstport == 7", "-T", "fields", "-e", "frame.time_epoch"))
    times = [stamp - results.run["environment"]["pcap_zero"] for stamp in stamps]
    assert times == pytest.approx([record["t"] for record in results.records("sent", "lossy")], abs=0.001)


@pytest.mark.needs("guest")
def test_a_stored_run_with_the_userspace_shaper_can_be_recorded_afterwards(tmp_path):
    write_scenario(tmp_path, SHOUT, "shout.py")
    plain = run_scenario("virtual", MIDDLEBOXES, tmp_path, "--no-record")
    again = run_scenario(
        "virtual", str(plain.folder / "run-0001/scenario.yaml"), tmp_path / "again", "--record"
    )
    assert again.run["fingerprint"] == plain.run["fingerprint"]
    assert_middleboxes_are_recorded(again)


@pytest.mark.needs("emulation")
def test_middleboxes_are_recorded_in_real_time(tmp_path):
    write_scenario(tmp_path, SHOUT, "shout.py")
    assert_middleboxes_are_recorded(run_scenario("run", MIDDLEBOXES, tmp_path, "--record").ran_through())


@pytest.mark.needs("emulation")
def test_faults_at_the_prompt_are_recorded_while_the_shell_is_open(tmp_path):
    nodes = "{a: {role: udp.echo, link: {delay: 1ms}}, b: {role: udp.echo}}"
    scenario = write_scenario(tmp_path, f"duration: 1s\nnodes: {nodes}")
    out, ping = tmp_path / "out", "a ping -c1 -W1 b"
    look = f"until grep -q link_down {out}/run-0001/packets.jsonl; do sleep 0.1; done; echo seen"
    commands = [ping, "degrade a loss=100%", ping, "heal", "power_off b", ping, "heal", "cut a", ping]
    typed = "\n".join([*commands, f"a timeout 60 sh -c '{look}'"])
    done = motebed(scenario, out, command=[sys.executable, "-c", RECORDED_SHELL], input=typed)
    assert "seen" in done.stdout.split(), done.stdout + done.stderr
    fates = [packet.fate for packet in assert_agrees_with_ledger(Results(out))]
    assert fates == ["arrived", "arrived", "link_loss", "power_off", "link_down"]


@pytest.mark.needs("guest")
def test_the_guest_drops_none_of_a_burst_that_a_link_lets_out_at_once(tmp_path):
    burst = """
        import socket, time

        time.sleep(0.5)
        with socket.socket(type=socket.SOCK_DGRAM) as end:
            sink = socket.gethostbyname("sink"), 9
            for _ in range(5000):
                end.sendto(b"x", sink)
    """
    write_scenario(tmp_path, burst, "burst.py")
    scenario = """
        duration: 1s
        drain: 1s
        nodes:
          sink: {role: udp.echo}
          source: {role: command, link: {delay: 50ms}, command: [sh, -c, 'exec "$MOTEBED_PYTHON" burst.py']}
    """
    packets = assert_agrees_with_ledger(run_scenario("virtual", scenario, tmp_path, "--record"))
    assert [packet.fate for packet in packets if packet.path[0] == "source"] == ["arrived"] * 5000
