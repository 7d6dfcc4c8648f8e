"""What the guest may touch, how it ends, and what it refuses."""

import signal
import socket
from contextlib import suppress
from pathlib import Path

import pytest
from support.certificates import make_certificate
from support.leftovers import LiveRun
from support.runs import motebed, run_scenario, wait_for, write_scenario

ENDLESS = """
    duration: 1000h
    nodes:
      broker: {role: mqtt.broker}
      pub: {role: mqtt.publisher, broker: broker, topic: t, qos: 1}
"""


def shell(script, duration="5s"):
    return f"duration: {duration}\ndrain: 0s\nnodes:\n  a: {{role: command, command: [sh, -c, '{script}']}}\n"


def living():
    """Yields each living process's id, parent and session."""
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, parent, _, session = path.read_text().rpartition(")")[2].split()[:4]
            if state != "Z":
                yield int(path.parent.name), int(parent), int(session)


def in_sessions(leaders):
    return [pid for pid, _, session in living() if session in leaders]


@pytest.mark.needs("guest")
def test_it_reads_the_machine_s_files_and_changes_none(tmp_path):
    (tmp_path / "kept").write_text("before\n")
    script = "cat kept; echo after > kept; cat kept; ip route get 127.0.0.1; ip -brief link | wc -l"
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        script += f'; bash -c ": </dev/tcp/127.0.0.1/{port}" 2>/dev/null || echo unreached'
        results = run_scenario("virtual", shell(script), tmp_path)
    lines = [line for _, line in results.log("a")]
    assert lines[:2] == ["before", "after"]
    assert lines[-2:] == ["2", "unreached"]
    assert (tmp_path / "kept").read_text() == "before\n"
    assert f"gone after the run: {tmp_path / 'kept'}" in results.stderr


@pytest.mark.needs("guest")
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_signal_leaves_no_process(number, status, tmp_path):
    with LiveRun(tmp_path, ENDLESS, "--virtual-time") as run:
        run.wait_for_traffic()
        kernels = {pid for pid, parent, _ in living() if parent == run.process.pid}
        assert len(in_sessions(kernels)) > 5
        run.signal_group(number)
        results = run.finish()
    assert results.status == status
    wait_for(lambda: not in_sessions(kernels), "the guest's processes to end")
    if number == signal.SIGINT:
        assert results.run["problems"] == ["interrupted"]
        assert results.metrics["acked"] >= 3


@pytest.mark.needs("guest")
def test_a_program_that_spins_ends_the_run_and_is_named(tmp_path):
    results = run_scenario("virtual", shell("sleep 1; while :; do :; done"), tmp_path)
    assert results.status == 3
    assert results.run["problems"][0].startswith("node 'a' stopped the clock: 'sh' computed for 10 s")


@pytest.mark.needs("guest")
@pytest.mark.parametrize("step", ["pass", "os.read(0, 1)"])
def test_a_program_that_watches_the_clock_in_a_loop_gets_to_its_end(step, tmp_path):
    loop = f"import os, time\nend = time.time() + 0.01\nwhile time.time() < end: {step}\nprint('through')"
    write_scenario(tmp_path, loop, "loop.py")
    results = run_scenario("virtual", shell('exec "$MOTEBED_PYTHON" loop.py'), tmp_path)
    assert [line for _, line in results.log("a")] == ["through"]


@pytest.mark.needs("guest")
@pytest.mark.parametrize(("date", "status"), [("", 0), ("date: 2100-01-01", 3)])
def test_the_clock_starts_within_the_life_of_the_user_s_certificates(date, status, tmp_path):
    make_certificate(tmp_path, "ca")
    make_certificate(tmp_path, "server", signed_by="ca", host="broker")
    scenario = f"""
        duration: 1s
        {date}
        nodes:
          broker: {{role: mqtt.broker, tls: {{cert: server.pem, key: server.key}}}}
          pub: {{role: mqtt.publisher, broker: broker, topic: t, qos: 1, tls: {{ca: ca.pem}}}}
        expect: [acked == 1]
    """
    results = run_scenario("virtual", scenario, tmp_path)
    assert results.status == status
    assert ("has expired" in results.stderr) == bool(status)


@pytest.mark.needs("guest")
def test_doctor_boots_it():
    assert "-motebed booted in" in motebed("doctor").stdout


@pytest.mark.parametrize(
    ("flags", "kernel", "status", "words"),
    [
        ("--virtual-time --speedup 2", "", 2, "as fast as it can"),
        ("--virtual-time --runtime docker", "", 2, "Docker does not run in virtual time"),
        ("--scheduler 127.0.0.1:1", "", 2, "Add --virtual-time"),
        ("--virtual-time", "/no/such/file", 3, "which is no program"),
        ("--virtual-time", "/bin/sh", 3, "`setup.sh kernel` did not build"),
    ],
)
def test_what_cannot_be_had_is_refused_with_its_cure(flags, kernel, status, words, tmp_path):
    done = motebed("run", "starter", *flags.split(), env={"MOTEBED_KERNEL": kernel}, cwd=tmp_path)
    assert done.returncode == status
    assert words in done.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("date", ["tomorrow", "31.03.2027", "1969-12-31"])
def test_a_bad_date_is_refused(date, tmp_path):
    done = motebed("check", write_scenario(tmp_path, f"extends: starter\ndate: {date}"))
    assert done.returncode == 2
    assert "scenario.yaml:2" in done.stderr


@pytest.mark.needs("guest")
def test_last_words_with_no_end_of_line_are_logged(tmp_path):
    results = run_scenario("virtual", shell("sleep 0.9; printf FATAL; sleep 9", "1s"), tmp_path)
    assert [line for _, line in results.log("a")] == ["FATAL"]
