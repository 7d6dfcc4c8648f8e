"""A user's images run in the guest with no Docker, as they would with it."""

import io
import json
import re
import subprocess
import tarfile

import pytest
from support.runs import run_scenario

from motebed.engines.emu.docker import docker_engine

pytestmark = pytest.mark.needs("guest")


def tar_of(files, *programs):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", dereference=True) as archive:
        for program in programs:
            libraries = subprocess.run(["ldd", program], capture_output=True, text=True, check=True).stdout
            for path in (program, *re.findall(r"/\S+", libraries)):
                archive.add(path)
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


def write_image(path):
    """Writes what `docker save` would, for an image whose second layer deletes a file of the first."""
    accounts = {"etc/passwd": b"app:x:1000:1000::/home/app:/bin/sh\n", "srv/old": b"", "srv/kept": b""}
    layers = [tar_of(accounts, "/bin/sh", "/bin/sleep"), tar_of({"srv/.wh.old": b"", "srv/new": b""})]
    settings = {
        "Env": ["A=image", "B=image"],
        "User": "app",
        "WorkingDir": "/srv",
        "Entrypoint": ["sh", "-c"],
    }
    settings["Cmd"] = ['echo $A $B $HOME $$ *; echo > x || echo "not mine"; read line < /in/note; echo $line']
    manifest = [{"Config": "c.json", "RepoTags": ["own:1"], "Layers": ["0.tar", "1.tar"]}]
    files = {"manifest.json": manifest, "c.json": {"architecture": "amd64", "config": settings}}
    documents = {name: json.dumps(content).encode() for name, content in files.items()}
    path.write_bytes(tar_of(documents | {f"{n}.tar": layer for n, layer in enumerate(layers)}))


def test_an_image_has_its_layers_user_variables_and_mounts(tmp_path):
    write_image(tmp_path / "own.tar")
    (tmp_path / "note").write_text("mounted\n")
    scenario = """
        duration: 1s
        drain: 0s
        nodes:
          a: {role: container, archive: own.tar, env: {B: mine}, mounts: [{source: note, target: /in/note}]}
          b: {role: container, archive: own.tar, user: "0", command: ['echo > /in/note'],
            mounts: [{source: note, target: /in/note}]}
    """
    results = run_scenario("virtual", scenario, tmp_path)
    first, _, *rest = (line for _, line in results.log("a"))
    assert first == "image mine /home/app 1 kept new"
    assert rest == ["not mine", "mounted"]
    assert "Read-only file system" in results.log("b")[0][1]


def test_a_container_keeps_its_files_through_faults_and_its_memory_limit_holds(tmp_path):
    (tmp_path / "own.tar").write_bytes(tar_of({}, "/bin/sh", "/bin/sleep"))
    scenario = """
        duration: 6s
        drain: 0s
        nodes:
          a: {role: container, archive: own.tar,
            command: [sh, -c, 'test -e /mark && echo back; echo > /mark; while sleep 1; do echo tick; done']}
          greedy: {role: container, archive: own.tar, limits: {memory: 64MB},
            command: [sh, -c, 'x=x; while :; do x=$x$x; done']}
        faults: [{at: 1.5s, freeze: a, for: 1s}, {at: 3s, crash: a, for: 1s}]
    """
    results = run_scenario("virtual", scenario, tmp_path)
    lines = [(round(time, 1), line) for time, line in results.log("a") if time < 5.5]
    assert lines == [(1.0, "tick"), (2.5, "tick"), (4.0, "back"), (5.0, "tick")]
    assert results.of_node("greedy")["exit_status"] == 137


def test_a_command_that_the_image_lacks_is_named(tmp_path):
    write_image(tmp_path / "own.tar")
    scenario = "duration: 1s\nnodes: {a: {role: container, archive: own.tar, entrypoint: [nothing]}}"
    assert "cannot run 'nothing' in its image" in run_scenario("virtual", scenario, tmp_path).stderr


@pytest.mark.needs("docker")
def test_an_image_comes_from_the_user_s_engine(users_engine, tmp_path):
    with docker_engine.connect(users_engine) as client:
        client.import_image_from_data(tar_of({}, "/bin/sh"), "own-shell", "1", changes=["ENV WORD=saved"])
    scenario = """
        duration: 1s
        nodes: {a: {role: container, image: "own-shell:1", command: [sh, -c, "echo $WORD"]}}
    """
    own = {"DOCKER_HOST": f"unix://{users_engine}", "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert [line for _, line in run_scenario("virtual", scenario, tmp_path, env=own).log("a")] == ["saved"]
