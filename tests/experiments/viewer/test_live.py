"""`--live` serves the page of a run that is going on, to its own user alone."""

import http.client
import json
import re
import signal
import socket
import subprocess
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect
from support.browser import browser, open_page  # noqa: F401
from support.runs import ENVIRONMENT, MOTEBED, motebed, wait_for, write_scenario

ENDLESS = """
    duration: 100h
    nodes:
      broker: {role: mqtt.broker}
      dashboard: {role: mqtt.subscriber, broker: broker, topic: rain, qos: 1}
      sensor: {role: mqtt.publisher, broker: broker, topic: rain, qos: 1, every: 500ms, link: {delay: 20ms}}
"""
PATIENCE = {"timeout": 120_000}


@contextmanager
def live(folder, *words):
    """Starts a command with --live, and yields its process and its address."""
    errors = folder / "errors"
    command = [*MOTEBED, *words, write_scenario(folder, ENDLESS), "--live", "--out", folder / "out"]
    environment = {
        name: value for name, value in ENVIRONMENT.items() if not re.search("DISPLAY|BROWSER", name)
    }
    with (
        errors.open("w") as log,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment) as process,
    ):
        try:
            yield (
                process,
                wait_for(lambda: re.search(r"Watch it at (\S+)\n", errors.read_text()), "its address")[1],
            )
        finally:
            process.terminate()
    assert "Traceback" not in errors.read_text()


def ask(address, method="GET", path=None, **headers):
    parts = urlsplit(address)
    connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=120)
    connection.request(method, path or f"{parts.path}data.json", headers=headers)
    response = connection.getresponse()
    return response.status, response.headers, response.read()


def is_closed(address):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", urlsplit(address).port)) != 0


@pytest.mark.needs("emulation", "chromium")
def test_the_page_follows_a_shell_and_its_faults_to_the_end(tmp_path, open_page):  # noqa: F811
    with live(tmp_path, "shell", "--runtime", "process") as (shell, address):
        page = open_page(address)
        expect(page.locator("#verdict")).to_have_text("RUNNING")
        expect(page.locator("#sequence")).to_contain_text("PUBLISH rain", **PATIENCE)
        shell.stdin.write(b"freeze broker\n")
        shell.stdin.flush()
        expect(page.locator("body")).to_contain_text("broker froze", **PATIENCE)
        shell.stdin.close()
        expect(page.locator("#verdict")).not_to_have_text("RUNNING", **PATIENCE)
        assert shell.wait() == 0
        assert is_closed(address)


@pytest.mark.needs("guest")
def test_only_its_own_address_can_read_a_run_and_none_can_change_it(tmp_path):
    with live(tmp_path, "run", "--virtual-time") as (run, address):
        assert address.startswith("http://127.0.0.1:")

        def has_a_message():
            return any(packet["messages"] for packet in json.loads(ask(address)[2])["packets"])

        wait_for(has_a_message, "a message on the page")
        status, headers, _ = ask(address, Origin="http://elsewhere.test")
        assert status == 200
        assert "Access-Control-Allow-Origin" not in headers
        assert headers["Cross-Origin-Resource-Policy"] == "same-origin"
        assert ask(address, Host=f"elsewhere.test:{urlsplit(address).port}")[0] == 403
        assert {ask(address, path=path)[0] for path in ("/", "/data.json", "/wrong/data.json")} == {403}
        assert ask(address, path=f"{urlsplit(address).path}../ledger.jsonl")[0] == 404
        assert {ask(address, method)[0] for method in ("POST", "PUT", "DELETE", "OPTIONS")} == {501}
        run.send_signal(signal.SIGKILL)
        wait_for(lambda: is_closed(address), "the server to end with the run")


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [(["--repeat", "2"], "it shows one run"), (["--no-record"], "Drop --no-record")],
)
def test_what_cannot_be_watched_is_refused(flags, complaint, tmp_path):
    done = motebed("run", "quickstart", "--live", *flags, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert complaint in done.stderr
