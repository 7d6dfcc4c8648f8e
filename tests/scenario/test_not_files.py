"""A pipe or a folder is refused wherever a file is named, and nothing waits for the pipe's writer."""

import os

import pytest
from support.runs import write_scenario

from motebed.errors import BadInput
from motebed.scenario.loader import load_study

ECHO = "nodes: {e: {role: udp.echo}}\n"
USES = [
    ("x.yaml", "extends: x.yaml"),
    ("x.yaml", ECHO + "topology: x.yaml"),
    ("x.graphml", ECHO + "topology: x.graphml"),
    ("x.graphml", ECHO + "topology: {map: x.graphml}"),
    ("x.yaml", ECHO + "controller: x.yaml"),
    ("x.py", ECHO + "controller: {apps: [x.py]}"),
    ("x.yaml", "compose: x.yaml"),
    ("x.env", "compose: {file: compose.yaml, env_file: x.env}"),
    ("x.env", "compose: with-env.yaml"),
    ("x.csv", "nodes: {e: {role: udp.echo, link: {trace: x.csv}}}"),
    ("x.csv", "nodes: {e: {role: udp.echo, link: {delay: {trace: x.csv}}}}"),
    ("x.py", "nodes: {p: {role: python, entry: 'x.py:run'}}"),
    ("x.conf", "nodes: {b: {role: mqtt.broker, config: x.conf}}"),
    ("x.pem", "nodes: {b: {role: mqtt.broker, tls: {ca: x.pem}}}"),
    ("x.pem", "nodes: {b: {role: mqtt.broker, tls: {cert: x.pem, key: x.pem}}}"),
    ("x.tar", "nodes: {c: {role: container, archive: x.tar}}"),
    ("x.py", "nodes: {s: {role: coap.server}, d: {role: coap.device, to: s, method: 'x.py:Mine'}}"),
]
KINDS = [pytest.param(os.mkfifo, "is a pipe", id="pipe"), pytest.param(os.mkdir, "is a folder", id="folder")]


@pytest.mark.parametrize(("make", "cause"), KINDS)
@pytest.mark.parametrize(("name", "text"), USES)
def test_a_named_file_must_be_one(name, text, make, cause, tmp_path):
    make(tmp_path / name)
    write_scenario(tmp_path, "services: {a: {image: a}}", "compose.yaml")
    write_scenario(tmp_path, "services: {a: {image: a, env_file: x.env}}", "with-env.yaml")
    with pytest.raises(BadInput, match=f"{name}:? ({cause}|is not a tar file)"):
        load_study(write_scenario(tmp_path, f"duration: 1s\n{text}"))


@pytest.mark.parametrize(("make", "cause"), KINDS)
def test_a_scenario_must_be_a_file(make, cause, tmp_path):
    make(tmp_path / "x.yaml")
    with pytest.raises(BadInput, match=cause):
        load_study(tmp_path / "x.yaml")


def test_a_folder_does_not_hide_the_scenario_of_its_name(tmp_path):
    (tmp_path / "farm").mkdir()
    write_scenario(tmp_path, "duration: 1s\n" + ECHO, "farm.yaml")
    assert load_study(tmp_path / "farm").name == "farm"


def test_a_brokers_password_file_is_no_pipe_but_may_lie_in_a_folder_of_its_name(tmp_path):
    path = write_scenario(tmp_path, "duration: 1s\nnodes: {b: {role: mqtt.broker, config: m.conf}}")
    write_scenario(tmp_path, "password_file passwd/passwd", "m.conf")
    os.mkfifo(passwd := tmp_path / "passwd")
    with pytest.raises(BadInput, match="passwd is a pipe"):
        load_study(path)
    passwd.unlink()
    passwd.mkdir()
    (passwd / "passwd").touch()
    assert any(name.endswith("passwd/passwd") for name in load_study(path).plans[0].files)
