"""The services of a Compose file run as real containers."""

import io
import json
import re
import subprocess
import tarfile

import pytest
from support.pages import blocks_in
from support.runs import CHECKOUT, PROGRAMS, Results, motebed, on_time, run_scenario, write_scenario

from motebed.engines.emu.docker import docker_engine
from motebed.engines.emu.linux.tools import find_tool

pytestmark = pytest.mark.needs("docker")

COMPOSE = """
    x-tools: &tools {image: "tools:${TAG}"}
    services:
      seed:
        <<: *tools
        command: [sh, -c, "sleep 0.5; echo seeded > /shared/seed; echo changed > /data/kept; echo new > /one"]
        volumes: [shared:/shared, ./data:/data, ./one.txt:/one]
      store:
        <<: *tools
        command: sh -c 'cat /shared/seed; sleep 0.5; echo warm > /shared/warm; sleep 99'
        volumes: [shared:/shared]
        healthcheck: {test: cat /shared/warm, interval: 1m}
        depends_on: {seed: {condition: service_completed_successfully}}
        networks: {default: {aliases: [db.example.test]}}
      app:
        <<: *tools
        entrypoint: [sh, /app/main.sh]
        command: ["$$WORD {name}"]
        env_file: app.env
        environment: [WORD=$$loss]
        user: "1234"
        working_dir: /app
        hostname: box
        scale: 2
        volumes: [shared:/shared:ro, ./data:/data:ro, ./app:/app, /scratch, ./one.txt:/one:ro]
        depends_on: {store: {condition: service_healthy}}
    volumes: {shared: }
"""
MAIN = """
    echo "saw $(cat /shared/warm) $(cat /data/kept) $(cat /one)"
    echo "given $1 $WORD $LEVEL as $(id -u) in $(pwd) on $(cat /proc/sys/kernel/hostname)"
    echo x > /shared/no || echo refused
    test -d /scratch && cat /etc/hosts
    sleep 99
"""


def load_image(engine, name, programs, files=None):
    """Makes an image of this machine's programs, with their libraries."""
    files = {f"bin/{program}": find_tool(program) for program in programs} | (files or {})
    listing = subprocess.run(["ldd", *map(find_tool, programs)], capture_output=True, text=True, check=True)
    files |= {path: path for path in re.findall(r"(/\S+) \(", listing.stdout)}
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w", dereference=True) as packed:
        for inside, path in files.items():
            packed.add(path, inside)
    with docker_engine.connect(engine["DOCKER_HOST"].removeprefix("unix://")) as client:
        client.import_image_from_data(content.getvalue(), *name.split(":"))


@pytest.fixture
def engine(users_engine):
    """Returns the variables that lead to an engine with the image tools:1."""
    variables = {"DOCKER_HOST": f"unix://{users_engine}"}
    load_image(variables, "tools:1", ["sh", "cat", "sleep", "id"])
    yield variables
    with docker_engine.connect(users_engine) as client:
        assert client.containers(all=True) == []
        assert not client.volumes()["Volumes"]


def test_services_start_in_order_and_share_volumes_but_change_no_file_of_the_user(engine, tmp_path):
    files = {"data/kept": "mine", "one.txt": "old", ".env": "TAG=1", "app.env": "LEVEL=debug\nWORD=lost"}
    for name, text in (files | {"compose.yaml": COMPOSE, "app/main.sh": MAIN}).items():
        write_scenario(tmp_path, text, name)
    scenario = """
        compose: compose.yaml
        duration: 2s
        drain: 0s
        params: {loss: 0%}
        nodes: {app: {link: {loss: $loss}}}
    """
    first = run_scenario("run", scenario, tmp_path, env=engine).ran_through()
    assert {name: (tmp_path / name).read_text() for name in files} == files

    # The run's own scenario needs neither the Compose file nor its env files.
    for name in ("compose.yaml", ".env", "app.env"):
        (tmp_path / name).unlink()
    (tmp_path / "again").mkdir()
    again = run_scenario("run", str(first.folder / "run-0001/scenario.yaml"), tmp_path / "again", env=engine)
    for results in (first, again.ran_through()):
        addresses = {row["node"]: row["address"] for row in results.table("run-0001/nodes.csv")}
        assert results.log("store") == [(0, "seeded")]
        assert {line for _, line in results.log("app-2")} >= {
            "saw warm changed new",
            "given $WORD {name} $loss debug as 1234 in /app on box",
            "refused",
            f"{addresses['store']} db.example.test",
            f"{addresses['app-1']} app",
            f"{addresses['app-2']} app",
        }


@pytest.mark.parametrize(
    ("first", "condition", "said"),
    [
        (
            "command: sleep 99, healthcheck: {test: cat /none, interval: 1s, timeout: 1s, retries: 1}",
            "healthy",
            "did not pass its health check within 2 s(.|\n)*cat: /none",
        ),
        (
            "command: cat /none",
            "completed_successfully",
            "to complete, but ended with status 1(.|\n)*cat: /none",
        ),
        ("command: sleep 99", "healthy", "neither it nor its image has a health check"),
    ],
    ids=["unhealthy", "failed", "no check"],
)
def test_a_condition_that_is_not_met_ends_the_run(first, condition, said, engine, tmp_path):
    compose = f"""
        services:
          first: {{image: "tools:1", {first}}}
          second: {{image: "tools:1", command: id, depends_on: {{first: {{condition: service_{condition}}}}}}}
    """
    write_scenario(tmp_path, compose, "compose.yaml")
    scenario = write_scenario(tmp_path, "compose: compose.yaml\nduration: 1s\n")
    done = motebed("run", scenario, "--no-report", env=engine, cwd=tmp_path)
    assert done.returncode == 3
    assert re.search(said, done.stderr), done.stderr


@pytest.mark.needs("mosquitto-clients")
def test_the_manual_s_example(engine, tmp_path):
    compose, scenario = blocks_in(CHECKOUT / "docs/compose.md", "yaml")
    write_scenario(tmp_path, compose, "compose.yaml")
    settings = write_scenario(tmp_path, "listener 1883\nallow_anonymous true\nuser root\n", "no-auth.conf")
    programs = ["mosquitto", "mosquitto_pub", "mosquitto_sub"]
    load_image(engine, "eclipse-mosquitto:2", programs, {"mosquitto-no-auth.conf": settings})
    assert run_scenario("run", scenario, tmp_path, env=engine).ran_through().unmet() == []


@pytest.mark.alone
@pytest.mark.needs("mosquitto-clients")
def test_the_tutorial(engine, tmp_path):
    """An image of this machine's Mosquitto stands in for the one that the tutorial names."""
    files = {"etc/passwd": write_scenario(tmp_path, "mosquitto:x:1883:1883::/:/none\n", "passwd")}
    programs = ["mosquitto", "mosquitto_pub", "mosquitto_sub", "sh", "sleep"]
    load_image(engine, "eclipse-mosquitto:2", programs, files)
    script = "".join(blocks_in(CHECKOUT / "docs/tutorial.md", "sh")).replace("$PWD/.venv/bin", str(PROGRAMS))
    script = 'set -e; sudo() { "$@"; }\n' + script.replace(" --pull", "")

    done = on_time(lambda folder: motebed("-c", script, command=["bash"], cwd=folder, env=engine), tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "exit status 1" in done.stdout
    farm = max(tmp_path.glob("attempt-*")) / "farm"
    first, second = Results(farm / "first"), Results(farm / "second")
    lost = first.table("run-0001/lost.csv")
    assert {"receiver_died"} <= {row["cause"] for row in lost} <= {"receiver_died", "not_subscribed"}
    printed = {json.loads(line)["seq"] for _, line in first.log("dashboard") if line.startswith("{")}
    assert {int(row["name"]) for row in lost} == set(range(1, max(printed))) - printed
    assert second.metrics["lost"] == 0
    assert second.metrics["delivered"] > 20
