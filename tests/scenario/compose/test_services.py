import json
import re

import pytest
from support.runs import motebed, write_scenario

from motebed.errors import BadInput
from motebed.scenario.expanded import expanded_scenario
from motebed.scenario.loader import load_study


@pytest.fixture
def load(tmp_path):
    def plan(compose, scenario="", head="compose: compose.yaml", **files):
        for name, text in {"compose.yaml": compose, **files}.items():
            write_scenario(tmp_path, text, name)
        return load_study(write_scenario(tmp_path, f"{head}\nduration: 5s\n{scenario}")).plans[0]

    return plan


def programs(plan):
    return {node.name: node.settings.program().on_node(node.name, "") for node in plan.nodes}


def one(keys):
    return f"services:\n  a:\n    image: x\n    {keys}\n"


def test_environment_beats_env_files_and_the_shell_beats_dot_env(load, monkeypatch):
    monkeypatch.setenv("FROM_SHELL", "shell")
    compose = """
        services:
          a:
            image: x:${TAG}
            env_file: [one.env, {path: two.env, format: raw}, {path: none.env, required: false}]
            environment: {A: own, B: , FROM_SHELL: , EMPTY: "", NO: no, N: 010}
    """
    files = {".env": "TAG=3.10\nFROM_SHELL=file", "one.env": "A=1\nB=1\nC=1\nD=$TAG", "two.env": 'C="$2"'}
    program = programs(load(compose, "nodes: {a: {env: {MORE: '1'}}}", **files))["a"]
    assert program.image.name == "x:3.10"
    own = {key: value for key, value in program.environment.items() if not re.match("MOTEBED|TERM", key)}
    assert own == {
        "A": "own",
        "C": '"$2"',
        "D": "3.10",
        "FROM_SHELL": "shell",
        "EMPTY": "",
        "NO": "no",
        "N": "010",
        "MORE": "1",
    }


def test_text_stays_text_and_the_expanded_scenario_repeats_the_run(load, tmp_path):
    words = ["$loss", "a $loss b", "$(date)", "$$", "{name}", "{!name}", "null", "", "|", "two\n\tlines \n"]
    written = json.dumps([word.replace("$", "$$") for word in words])
    compose = one(f"command: {written}\n    volumes: [./data:/d, /tmp]\n    healthcheck: {{test: 'true'}}")
    plan = load(compose, "params: {loss: 1%}\nnodes: {a: {count: 2, link: {loss: $loss}}}", **{"data/f": ""})
    assert list(programs(plan)["a-1"].command) == words
    again = load_study(write_scenario(tmp_path / "elsewhere", expanded_scenario(plan))).plans[0]
    assert programs(again) == programs(plan)


def test_each_ignored_key_is_named_with_its_line(load):
    compose = """
        version: "3"
        x-mine: 1
        services:
          a:
            image: x$UNSET_IN_TEST
            x-mine: 1
            ports: ["1:1"]
            deploy: {replicas: 2, resources: {}}
            restart: on-failure:3
            networks: [back]
          b: {image: x, build: ., volumes: [{type: volume, target: /v, volume: {nocopy: true}}]}
        volumes: {v: {external: true}}
    """
    said = "\n".join(load(compose, **{"compose.override.yml": ""}).notices)
    for part in (
        "compose.yaml:4: services.a: `ports` (line 7) and `deploy.resources` (line 8) are ignored",
        "`build` (line 11) and `volumes.volume` (line 11) are ignored",
        "`version` (line 1) and `volumes.v.external` (line 12) are ignored",
        "compose.yaml:5: services.a.image: the variable UNSET_IN_TEST is not set",
        "the limit on restarts is ignored",
        "keep no services apart",
        "compose.override.yml is not read",
    ):
        assert part in said
    assert "x-mine" not in said


def test_a_file_that_is_honoured_whole_gets_no_notice(load, tmp_path):
    compose = """
        services:
          a: {image: x, restart: unless-stopped, container_name: c, secrets: [key], volumes: [v:/v]}
        secrets: {key: {file: key.txt}}
        volumes: {v: }
    """
    plan = load(compose, **{"key.txt": ""})
    assert plan.notices == ()
    assert plan.nodes[0].aliases == ("c",)
    assert plan.nodes[0].settings.restart == "always"
    assert programs(plan)["a"].image.mounts == {"/run/secrets/key": tmp_path / "key.txt"}


PROFILES = "services: {a: {image: x}, b: {image: x, profiles: [p]}, c: {image: x, profiles: [q]}}"


@pytest.mark.parametrize(
    ("head", "env", "names"),
    [
        ("compose: compose.yaml", "", "a"),
        ("compose: {file: compose.yaml, profiles: p}", "", "ab"),
        ("compose: compose.yaml", "COMPOSE_PROFILES=p,q", "abc"),
        ("compose: compose.yaml\nnodes: {a: null, b: null, c: {}}", "", "c"),
    ],
)
def test_profiles_and_nodes_choose_the_services(head, env, names, load):
    assert "".join(programs(load(PROFILES, head=head, **{".env": env}))) == names


BROKER = "services: {b: {image: eclipse-mosquitto, restart: always, hostname: mq}}"


def test_a_service_keeps_its_image_as_a_broker(load):
    plan = load(BROKER, "nodes: {b: {role: mqtt.broker}}")
    assert programs(plan)["b"].image.name == "eclipse-mosquitto"
    assert plan.notices == ("compose.yaml:1: b runs as mqtt.broker, without the service's `restart`",)


def test_simulation_refuses_a_service_until_it_runs_no_image(load, tmp_path):
    load(BROKER)
    refused = motebed("sim", "scenario.yaml", cwd=tmp_path)
    assert refused.returncode in (2, 3)
    assert "a container" in refused.stderr
    client = "{role: mqtt.publisher, broker: b, topic: t, every: 1s}"
    child = f"extends: scenario.yaml\nnodes: {{b: {{role: mqtt.broker, image: null}}, p: {client}}}"
    done = motebed("sim", write_scenario(tmp_path, child, "child.yaml"), "--no-report", cwd=tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("compose", "line", "said"),
    [
        ("services:\n  a:\n    build: .\n", 2, "docker compose build"),
        ("web: {image: x}\n", 1, "under `services`"),
        ("include: [b.yaml]\n", 1, "docker compose config"),
        (one("extends: b"), 4, "docker compose config"),
        (one("user: ${WHO_IN_TEST:?say who}"), 4, "say who"),
        (one("user: ${A/b/c}"), 4, "write $$"),
        (one("command: echo 'a"), 4, "no closing quotation"),
        (one("env_file: none.env"), 4, "there is no file"),
        (one("volumes: [data:/d]"), 4, "write ./data"),
        (one("volumes:\n      - /a\n      - .:relative"), 6, "starts with /"),
        (one("volumes: [{type: bind, source: none, target: /d}]"), 4, "does not exist"),
        (one("depends_on: [aa]"), 4, "Did you mean 'a'"),
        (one("depends_on: [a]"), 4, "circle"),
        (one("depends_on: [b]\n  b: {image: x, profiles: [p]}"), 4, "no active profile"),
        (one("healthcheck: {test: [curl, x]}"), 4, "[CMD, "),
        (one("healthcheck: {test: x, interval: 5}"), 4, "1m30s"),
        (one("restart: sometimes"), 4, "unknown policy"),
        (one("scale: 2\n    container_name: c"), 5, "cannot share"),
    ],
)
def test_an_error_names_the_compose_file_and_its_line(compose, line, said, load, tmp_path):
    with pytest.raises(BadInput, match=re.escape(said)) as raised:
        load(compose)
    assert str(raised.value.place) == f"{tmp_path}/compose.yaml:{line}"


@pytest.mark.parametrize(
    ("head", "said"),
    [
        ("compose: none.yaml", "there is no file"),
        ("compose: {file: compose.yaml, profiles: pp}", "Did you mean 'p'"),
        ("nodes: {aa: {track: wire}}\ncompose: compose.yaml", "Did you mean 'a'"),
        ("nodes: {a: {start: 1s}, b: {depends_on: a}}\ncompose: compose.yaml", "only after the clock"),
    ],
)
def test_the_scenario_s_own_errors_name_the_scenario(head, said, load, tmp_path):
    with pytest.raises(BadInput, match=said) as raised:
        load(PROFILES, head=head)
    assert str(raised.value.place) == f"{tmp_path}/scenario.yaml:1"


def test_init_writes_a_drill_for_the_compose_file_beside_it(tmp_path):
    compose = """
        name: farm
        services:
          meter: {build: .}
          logger: {image: eclipse-mosquitto, command: mosquitto_sub -h hub -t a}
          hub: {image: "eclipse-mosquitto:2", restart: always}
    """
    write_scenario(tmp_path, compose, "docker-compose.yml")
    assert "motebed run scenario.yaml" in motebed("init", cwd=tmp_path).stdout
    plan = load_study(tmp_path / "scenario.yaml").plans[0]
    assert programs(plan)["meter"].image.name == "farm-meter"
    assert list(plan.tracked()) == ["meter", "logger"]
    assert [fault.programs for fault in plan.faults] == [("hub",)]


def test_init_writes_nothing_beside_a_broken_compose_file(tmp_path):
    write_scenario(tmp_path, one("restart: sometimes"), "compose.yaml")
    done = motebed("init", tmp_path)
    assert done.returncode == 2
    assert "compose.yaml:4" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["compose.yaml"]
