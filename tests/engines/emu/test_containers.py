"""Images that we did not make, and brokers that we did not set up, run as nodes."""

import re
import subprocess
import tarfile

import pytest
from support.pages import PAGES, blocks_in, needs_docker
from support.runs import CHECKOUT, motebed, run_scenario, write_scenario

from motebed.engines.emu.docker import docker_engine
from motebed.engines.emu.linux.tools import find_tool

pytestmark = pytest.mark.needs("docker")


def pack(program, archive):
    """Writes a tar of the program with its libraries, and nothing else."""
    libraries = subprocess.run(["ldd", program], capture_output=True, text=True, check=False).stdout
    with tarfile.open(archive, "w", dereference=True) as packed:
        packed.add(program, "program")
        for path in re.findall(r"/\S+", libraries):
            packed.add(path)


def pack_beacon(folder):
    build = ["gcc", "-static", "-w", "-o", folder / "beacon", CHECKOUT / "nodes/beacon.c"]
    subprocess.run(build, check=True, capture_output=True)
    pack(folder / "beacon", folder / "beacon.tar")


@pytest.mark.needs("gcc", "mosquitto-clients")
def test_a_static_program_and_stock_mosquitto_sub_go_through_the_drill(
    users_engine, leaves_nothing, tmp_path
):
    pack_beacon(tmp_path)
    pack(find_tool("mosquitto_sub"), tmp_path / "sub.tar")
    with docker_engine.connect(users_engine) as client:
        client.import_image_from_data((tmp_path / "sub.tar").read_bytes(), repository="own-sub", tag="1")
    scenario = """
        extends: starter
        duration: 10s
        drain: 0s
        nodes:
          beacon: {role: container, archive: beacon.tar, command: /program primary}
          logger: {role: container, image: "own-sub:1", command: /program -h primary -t farm/beacon}
          quitter: {role: container, archive: beacon.tar, command: /program}
        faults: [{at: 1.5s, freeze: beacon, for: 0.5s}, {at: 3s, freeze: primary},
          {at: 6s, crash: beacon, for: 0.5s}]
        expect: ['beacon.lines("connected") == 3', beacon.exits == 0, quitter.exit_status == 2,
          failovers == 1]
    """
    own = {"DOCKER_HOST": f"unix://{users_engine}"}
    results = run_scenario("run", scenario, tmp_path, env=own).ran_through()
    assert results.unmet() == []
    times = [time for time, line in results.log("logger") if line == "alive"]
    assert times[0] < 3
    assert times[-1] > 9
    missing = motebed(
        "run", write_scenario(tmp_path, scenario.replace("own-sub", "no-sub")), env=own, cwd=tmp_path
    )
    assert missing.returncode == 3
    assert "does not have" in missing.stderr
    with docker_engine.connect(users_engine) as client:
        assert client.containers(all=True) == []
    leaves_nothing()


@pytest.mark.alone
@pytest.mark.needs("gcc", "mosquitto-clients")
@pytest.mark.parametrize("source", ["image: my-device:1.2", "archive: saved.tar"])
def test_the_manual_s_container_runs_from_an_engine_and_from_docker_save(source, users_engine, tmp_path):
    [example] = [block for page in PAGES for block in blocks_in(page, "yaml") if needs_docker(block)]
    pack_beacon(tmp_path)
    (tmp_path / "settings").mkdir()
    with docker_engine.connect(users_engine) as client:
        client.import_image_from_data((tmp_path / "beacon.tar").read_bytes(), "my-device", "1.2")
        (tmp_path / "saved.tar").write_bytes(b"".join(client.get_image("my-device:1.2")))
        if "archive" in source:
            client.remove_image("my-device:1.2")
    scenario = example.replace("image: my-device:1.2", source)
    results = run_scenario("run", scenario, tmp_path, env={"DOCKER_HOST": f"unix://{users_engine}"})
    assert results.ran_through().unmet() == []


def test_clients_move_from_another_broker_s_image_to_one_with_its_own_settings(tmp_path):
    pack(find_tool("mosquitto"), tmp_path / "broker.tar")
    write_scenario(tmp_path, "listener 1883\nallow_anonymous true\nuser root\n", "image.conf")
    write_scenario(tmp_path, "topic farm/sensor-1\ntopic read farm/#\n", "rules")
    write_scenario(
        tmp_path,
        "# Mine\nlistener 1884\nallow_anonymous true\nacl_file /etc/rules\nlog_dest none\n",
        "own.conf",
    )
    scenario = """
        extends: starter
        nodes:
          primary: {archive: broker.tar, command: /program -c /m.conf,
            mounts: [{source: image.conf, target: /m.conf}]}
          standby: {config: own.conf, port: 1884}
    """
    results = run_scenario("run", scenario, tmp_path).ran_through()
    assert results.metrics["failovers"] == 1
    assert results.of_node("sensor-1")["completion_time"] > 7
    assert results.of_node("sensor-2")["completion_time"] < 4, "the user's access rules were not applied"
