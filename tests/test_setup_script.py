"""setup.sh, on a made-up machine: its PATH holds a few harmless tools, and stand-ins for all the rest."""

import re
import shutil
import subprocess

import pytest
from support.runs import CHECKOUT

HARMLESS = "bash cat cksum dirname find grep ls mkdir readlink tee cp"
STAND_INS = {
    "id": 'echo "${USER_ID:-0}"',
    "dpkg": "echo amd64",
    "dpkg-query": '[[ " $INSTALLED " == *" ${!#} "* ]] && printf installed',
    "apt-cache": 'printf "Package: python3\\nVersion: 3.%s.2-1\\n" "$APT_MINOR"',
    # Like the real one, it settles a conflict by removing the installed package, unless it is told not to.
    "apt-get": """
        [ "$1" = install ] || exit 0
        if [[ " $* " == *" $CONFLICTING "* ]]; then
          [[ " $* " == *" --no-remove "* ]] && exit 100
          echo "$CONFLICTING" >>"$MACHINE/removed-for"
        fi
        [[ " $* " == *" --simulate "* ]] && exit 0
        printf '%s\\n' "$@" >>"$MACHINE/installed"
        [ -e "$MACHINE/bin/python3" ] || cp "$MACHINE/python" "$MACHINE/bin/python3"
    """,
}
PYTHON = """
    case "$1 $2" in
      "-V ") echo "Python 3.$MINOR.0" ;;
      "-c import ensurepip"*)
        [ "$MINOR" -ge 11 ] && { [ -z "$NO_VENV" ] || grep -qx python3-venv "$MACHINE/installed"; } ;;
      -c*) [ "$MINOR" -ge 11 ] ;;
      "-m venv")
        [ "$3" = --clear ] && [ -d .venv ] && find .venv/ -mindepth 1 -delete
        mkdir -p .venv/bin
        [ -z "$VENV_BREAKS" ] && cp "$0" .venv/bin/python ;;
    esac
"""


def write_program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!{shutil.which('bash')}\n{body}\n")
    path.chmod(0o755)


class Machine:
    """A Debian with Python 3.11 and a checkout, where root runs the script."""

    def __init__(self, folder):
        self.folder, self.bin, self.venv = folder, folder / "bin", folder / "checkout/.venv"
        for name, body in (STAND_INS | {"python3": PYTHON}).items():
            write_program(self.bin / name, body)
        write_program(folder / "python", PYTHON)
        for name in HARMLESS.split():
            (self.bin / name).symlink_to(shutil.which(name))
        self.script = folder / "checkout/setup.sh"
        text = (CHECKOUT / "setup.sh").read_text()
        text = text.replace(":/usr/sbin:/sbin", "").replace("/usr/bin/py", f"{self.bin}/py")
        write_program(self.script, re.sub(r" (/usr/bin/docker|/run/docker.sock)", rf" {folder}\1", text))
        for name in ("pyproject.toml", "constraints.txt"):
            self.script.with_name(name).touch()

    def set_up(self, **facts):
        usual = {"MINOR": "11", "APT_MINOR": "11", "CONFLICTING": "nothing"}
        environment = {"PATH": str(self.bin), "MACHINE": str(self.folder), **usual, **facts}
        return subprocess.run([self.script], env=environment, capture_output=True, text=True, check=False)

    def record(self, name):
        return (self.folder / name).read_text().splitlines() if (self.folder / name).exists() else []


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_a_bare_machine_gets_docker_and_a_second_run_keeps_the_venv(machine):
    assert machine.set_up().returncode == 0
    assert {"--no-remove", "docker.io", "mininet"} <= set(machine.record("installed"))
    (machine.venv / "extra").touch()
    again = machine.set_up(INSTALLED=" ".join(machine.record("installed")))
    assert "System packages are in place" in again.stderr
    assert (machine.venv / "extra").exists()


@pytest.mark.parametrize("theirs", ["docker-ce-cli", "docker-desktop", "containerd.io", "never-heard-of"])
def test_docker_is_left_out_where_it_would_push_out_a_package(theirs, machine):
    done = machine.set_up(INSTALLED=theirs, CONFLICTING="docker.io")
    assert machine.record("removed-for") == []
    assert done.returncode == 0
    assert "docker.io is left out" in done.stderr
    assert (theirs in done.stderr) == (theirs != "never-heard-of")
    assert "mininet" in machine.record("installed")


@pytest.mark.parametrize(
    ("path", "installed", "gets_docker"),
    [
        ("usr/bin/docker", "", False),
        ("usr/bin/docker", "docker-cli", True),
        ("run/docker.sock", "", False),
        ("bin/docker", "", True),
    ],
)
def test_docker_is_left_out_only_where_it_would_displace_something(path, installed, gets_docker, machine):
    write_program(machine.folder / path, "true")
    assert machine.set_up(INSTALLED=installed).returncode == 0
    assert ("docker.io" in machine.record("installed")) == gets_docker


def test_any_other_conflict_stops_it(machine):
    done = machine.set_up(CONFLICTING="mosquitto")
    assert machine.record("removed-for") == []
    assert done.returncode == 3
    assert "removed nothing" in done.stderr


@pytest.mark.parametrize(
    "flaw", ["too old", "none, and apt's too old", "a wrong PYTHON", "PYTHON lacks venv"]
)
def test_nothing_is_installed_without_a_python_that_will_serve(flaw, machine):
    if flaw.startswith("none"):
        (machine.bin / "python3").unlink()
    facts = {
        "too old": {"MINOR": "10"},
        "none, and apt's too old": {"APT_MINOR": "9"},
        "a wrong PYTHON": {"PYTHON": "python4"},
        "PYTHON lacks venv": {"PYTHON": str(machine.folder / "python"), "NO_VENV": "1"},
    }
    done = machine.set_up(**facts[flaw])
    assert done.returncode == 3
    assert "needs Python 3.11" in done.stderr
    assert machine.record("installed") == []


@pytest.mark.parametrize("has_python", [True, False])
def test_what_apt_can_add_to_python_is_no_obstacle(has_python, machine):
    if not has_python:
        (machine.bin / "python3").unlink()
    assert machine.set_up(NO_VENV="1").returncode == 0
    assert (machine.venv / "bin/python").exists()


@pytest.mark.parametrize("python", [None, "exit 1"], ids=["no python", "one that does not serve"])
def test_a_venv_of_the_user_s_that_does_not_serve_is_refused_whole(python, machine):
    write_program(machine.venv / "mine", "true")
    if python:
        write_program(machine.venv / "bin/python", python)
    done = machine.set_up()
    assert (machine.venv / "mine").exists()
    assert done.returncode == 3
    assert "did not make .venv" in done.stderr
    assert machine.record("installed") == []


@pytest.mark.parametrize("is_linked", [False, True])
def test_a_venv_of_the_user_s_or_of_another_checkout_is_used_as_it_is(is_linked, machine):
    venv = machine.folder / "other/.venv" if is_linked else machine.venv
    write_program(venv / "bin/python", PYTHON)
    (venv / "mine").touch()
    if is_linked:
        (venv / "made-for").write_text("/other Python 3.11.0\n")
        machine.venv.symlink_to(venv)
    assert machine.set_up().returncode == 0
    assert (venv / "mine").exists()


@pytest.mark.parametrize(
    "earlier", [{"VENV_BREAKS": "1"}, {"MINOR": "12"}], ids=["half made", "other Python"]
)
def test_its_own_venv_is_made_again(earlier, machine):
    machine.set_up(USER_ID="1000", **earlier)
    (machine.venv / "stale").touch()
    assert machine.set_up(USER_ID="1000").returncode == 0
    assert not (machine.venv / "stale").exists()
    assert (machine.venv / "made-for").read_text().endswith("Python 3.11.0\n")
