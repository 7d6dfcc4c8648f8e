#!/usr/bin/env bash
# Installs motebed into .venv beside this file. Safe to run again: it does only what is still missing.
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")"
export PATH="$PATH:/usr/sbin:/sbin"

usage() {
  cat <<'END'
usage: sudo ./setup.sh [demo | test]
  (nothing)  install
  demo       install, then run the quickstart
  test       install, then run every check and test
Without root it installs only the Python side, and simulates. PYTHON=... picks the interpreter.
END
}
say() { printf '==> %s\n' "$*" >&2; }
fail() { printf 'error: %s\n' "$*" >&2; exit 3; }
is_root() { [ "$(id -u)" -eq 0 ]; }

# What root makes in the checkout would be out of its owner's reach.
as_owner() {
  if is_root && [ -n "${SUDO_USER:-}" ] && [ "$(stat -c %U .)" = "$SUDO_USER" ] && [ "$SUDO_USER" != root ]; then
    runuser -u "$SUDO_USER" -- "$@"
  else
    "$@"
  fi
}

is_installed() { [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }

install_system_packages() {
  if ! command -v apt-get >/dev/null; then
    say "No apt-get here, so no system package is installed. '.venv/bin/motebed doctor' lists what is missing."
    return
  fi
  local wanted=(python3 python3-venv iproute2 iputils-ping net-tools util-linux mininet openvswitch-switch mosquitto)
  # Debian's Docker would push out one from another source.
  if ! command -v dockerd >/dev/null; then wanted+=(docker.io); fi
  if [ "$mode" = test ]; then
    # Outside programs, as peers and as judges of what goes on the wire.
    wanted+=(mosquitto-clients libcoap3-bin tshark gcc libc6-dev)
    # Ubuntu has it only as a snap.
    if grep -qx 'ID=debian' /etc/os-release; then wanted+=(chromium); fi
    # A guest kernel with netem and the Open vSwitch module, for testing them on machines that lack them.
    if [ "$(dpkg --print-architecture)" = amd64 ]; then wanted+=(user-mode-linux kmod); fi
  fi
  local missing=() package
  for package in "${wanted[@]}"; do is_installed "$package" || missing+=("$package"); done
  if [ ${#missing[@]} -eq 0 ]; then
    say "System packages are in place."
    return
  fi
  say "Installing system packages: ${missing[*]}"
  say "Debian starts the services of Mosquitto, Open vSwitch and Docker. motebed needs none of them running."
  apt-get update -qq || say "Some package lists could not be updated; trying with those at hand."
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2 ||
    fail "apt-get could not install them. On Ubuntu, enable 'universe' first."
}

find_python() {
  local candidate
  for candidate in ${PYTHON:-/usr/bin/python3 python3 python3.13 python3.12 python3.11}; do
    if as_owner "$candidate" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      command -v "$candidate"
      return
    fi
  done
  fail "motebed needs Python 3.11 or later with its venv module (Debian's python3-venv). Set PYTHON to one."
}

install_python_side() {
  local python target=. stamp
  python=$(find_python)
  if [ "$mode" = test ]; then target='.[dev]'; fi
  # A venv holds absolute paths, so it is made anew if the checkout has moved.
  if [ -x .venv/bin/python ] && [ ! -e .venv/made-for ]; then
    say "Using the .venv that is already here."
  elif [ "$(cat .venv/made-for 2>/dev/null)" != "$PWD $("$python" -V)" ]; then
    say "Making .venv with $python."
    as_owner "$python" -m venv --clear .venv
    echo "$PWD $("$python" -V)" | as_owner tee .venv/made-for >/dev/null
  fi
  stamp="$target $(cat pyproject.toml constraints.txt | cksum)"
  if grep -qxF -- "$stamp" .venv/installed 2>/dev/null; then
    say "Python packages are in place."
  else
    say "Installing motebed and the Python packages that constraints.txt pins."
    local pip=(.venv/bin/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt)
    # The build tools go in first, so that they too are the pinned ones.
    as_owner "${pip[@]}" --upgrade hatchling editables setuptools
    as_owner "${pip[@]}" --no-build-isolation --editable "$target"
    printf '%s\n' "$stamp" ". ${stamp#* }" | as_owner tee .venv/installed >/dev/null
  fi
  as_owner .venv/bin/python -m compileall -q src
}

run_checks() {
  say "ruff"
  as_owner .venv/bin/ruff check
  as_owner .venv/bin/ruff format --check
  say "mypy --strict"
  as_owner .venv/bin/mypy
  say "import-linter"
  as_owner .venv/bin/lint-imports --no-cache
  export PYTHONDONTWRITEBYTECODE=1
  local pytest=(.venv/bin/pytest -p no:cacheprovider)
  say "pytest: what runs anywhere, on every core"
  "${pytest[@]}" -m 'not needs' -n auto --dist loadgroup
  # These run in real time, and mostly wait.
  say "pytest: what needs root or outside programs, two at a time"
  "${pytest[@]}" -m 'needs and not alone' -n 2 --dist loadgroup
  say "pytest: what needs the machine to itself"
  "${pytest[@]}" -m 'needs and alone'
}

mode=${1:-install}
case "$#:$mode" in
  0:install | 1:demo | 1:test) ;;
  1:-h | 1:--help) usage; exit 0 ;;
  *) usage >&2; exit 2 ;;
esac

if is_root; then
  install_system_packages
else
  say "Not root, so Mininet, Open vSwitch, Docker and Mosquitto are left out, and with them emulation."
fi
install_python_side

case "$mode" in
  install) say "Done. The command is .venv/bin/motebed." ;;
  test) run_checks ;;
  demo)
    if is_root; then engine=run; else engine=sim; fi
    say ".venv/bin/motebed $engine quickstart"
    exec .venv/bin/motebed "$engine" quickstart
    ;;
esac
