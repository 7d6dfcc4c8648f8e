#!/usr/bin/env bash
# Installs motebed into .venv beside this file. Safe to run again: it does only what is still missing.
# It removes no system package, and empties no .venv but one that it made.
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")"
export PATH="$PATH:/usr/sbin:/sbin"
system_python=/usr/bin/python3
kernel_package=linux-source-6.12
# These check the code of the page that `motebed view` writes. Nothing else needs Node.
page_tools=(typescript@7.1.2 @biomejs/biome@2.6.11)
first_folder=$OLDPWD

usage() {
  cat <<'END'
usage: sudo ./setup.sh [demo | kernel | test]
  (nothing)  install
  demo       install, then run the quickstart
  kernel     install, then build the guest kernel for --virtual-time. KERNEL_SOURCE=... names your own source
  test       install, build that kernel, then run every check and test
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

# Prints what shows that this machine has Docker, or a part of it, from another source than docker.io.
other_docker() {
  local package
  for package in docker-desktop docker-ce docker-ce-cli docker-ce-rootless-extras containerd.io \
    moby-engine moby-cli moby-containerd moby-runc podman-docker; do
    if is_installed "$package"; then echo "the package $package"; return; fi
  done
  # Under WSL, Docker Desktop's command belongs to no package, and docker.io would write over it.
  if ! is_installed docker-cli && { [ -e /usr/bin/docker ] || [ -L /usr/bin/docker ]; }; then
    echo /usr/bin/docker
  # Its service would take the socket. A lone client elsewhere on the PATH comes to no harm.
  elif [ -e /run/docker.sock ]; then
    echo "the engine at /run/docker.sock"
  fi
}

leave_docker_out() {
  say "docker.io is left out, since $1. Nodes run in containers only where a Docker engine is at hand."
}

install_system_packages() {
  if ! command -v apt-get >/dev/null; then
    say "No apt-get here, so no system package is installed. '.venv/bin/motebed doctor' lists what is missing."
    return
  fi
  local wanted=(python3 python3-venv iproute2 iputils-ping net-tools util-linux mininet openvswitch-switch mosquitto)
  if [ "$mode" = test ]; then
    # Outside programs, as peers and as judges of what goes on the wire.
    wanted+=(mosquitto-clients libcoap3-bin curl tshark gcc libc6-dev nodejs node-mqtt nats-server)
    # Node from another source brings its own npm, and conflicts with Debian's.
    if ! command -v npm >/dev/null; then wanted+=(npm); fi
    # Ubuntu has it only as a snap.
    if grep -qx 'ID=debian' /etc/os-release; then wanted+=(chromium); fi
    # A guest kernel with netem and the Open vSwitch module, for testing them on machines that lack them.
    if [ "$(dpkg --print-architecture)" = amd64 ]; then wanted+=(user-mode-linux kmod); fi
  fi
  local missing=() package rival needs_docker=false
  for package in "${wanted[@]}"; do is_installed "$package" || missing+=("$package"); done
  if ! command -v dockerd >/dev/null && ! is_installed docker.io; then
    rival=$(other_docker)
    if [ -n "$rival" ]; then leave_docker_out "it would conflict with $rival"; else needs_docker=true; fi
  fi
  local install=(apt-get install -y -qq --no-remove --no-install-recommends)
  if [ ${#missing[@]} -gt 0 ] || $needs_docker; then update_package_lists; fi
  if $needs_docker; then
    if "${install[@]}" --simulate docker.io >/dev/null 2>&1; then
      missing+=(docker.io)
    else
      leave_docker_out "apt-get does not have it, or would have to remove another package for it"
    fi
  fi
  if [ ${#missing[@]} -eq 0 ]; then
    say "System packages are in place."
    return
  fi
  say "Installing system packages: ${missing[*]}"
  say "Debian starts the services of Mosquitto, Open vSwitch and Docker. motebed needs none of them running."
  DEBIAN_FRONTEND=noninteractive "${install[@]}" "${missing[@]}" >&2 ||
    fail "apt-get could not install them, and removed nothing. If one conflicts with a package of yours," \
      "run ./setup.sh without sudo to simulate only. On Ubuntu, enable 'universe' first."
}

update_package_lists() {
  apt-get update -qq || say "Some package lists could not be updated; trying with those at hand."
}

# Succeeds if the interpreter is new enough and has the module.
python_has() { as_owner "$1" -c "import $2, sys; sys.exit(sys.version_info < (3, 11))" 2>/dev/null; }

find_python() {
  local candidate candidates=("$system_python" python3 python3.13 python3.12 python3.11)
  if [ -n "${PYTHON:-}" ]; then candidates=("$PYTHON"); fi
  for candidate in "${candidates[@]}"; do
    if python_has "$candidate" ensurepip; then
      command -v "$candidate"
      return
    fi
  done
  return 1
}

no_python() {
  fail "motebed needs Python 3.11 or later with its venv module (Debian's python3-venv). Set PYTHON to one."
}

# Succeeds if installing python3 and python3-venv will give an interpreter that serves.
apt_brings_python() {
  is_root && command -v apt-get >/dev/null || return 1
  if [ -n "${PYTHON:-}" ] && [ ! "$(command -v "$PYTHON")" -ef "$system_python" ]; then return 1; fi
  if [ -x "$system_python" ]; then
    python_has "$system_python" sys && ! is_installed python3-venv
  else
    update_package_lists
    [[ "$(apt-cache show --no-all-versions python3 2>/dev/null)" =~ Version:\ 3\.([0-9]+) ]] &&
      [ "${BASH_REMATCH[1]}" -ge 11 ]
  fi
}

# The file made-for marks a .venv as this script's. What lies behind a link may serve another checkout.
venv_is_users() { [ -L .venv ] || { [ ! -e .venv/made-for ] && [ -n "$(ls -A .venv 2>/dev/null)" ]; }; }

check_python() {
  if venv_is_users; then
    python_has .venv/bin/python pip ||
      fail "This script did not make .venv, and it holds no Python 3.11 or later with pip." \
        "It is left as it is: move it away, and run this again."
  else
    find_python >/dev/null || apt_brings_python || no_python
  fi
}

make_venv() {
  local python made_for
  python=$(find_python) || no_python
  # A venv holds absolute paths, so it is made anew if the checkout has moved.
  made_for="$PWD $("$python" -V)"
  if [ -x .venv/bin/python ] && [ "$(cat .venv/made-for)" = "$made_for" ]; then return; fi
  say "Making .venv with $python."
  # The mark comes first and stays, so that a .venv left half made is still known as ours.
  as_owner mkdir -p .venv
  echo unfinished | as_owner tee .venv/made-for >/dev/null
  as_owner find .venv -mindepth 1 ! -path .venv/made-for -delete
  as_owner "$python" -m venv .venv
  echo "$made_for" | as_owner tee .venv/made-for >/dev/null
}

install_python_side() {
  local target=. stamp
  if [ "$mode" = test ]; then target='.[dev]'; fi
  if venv_is_users; then say "Using the .venv that is already here."; else make_venv; fi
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

# The tests use this broker as a peer. It needs an older websockets than motebed, and so a venv of its own.
install_amqtt() {
  grep -v '^websockets==' constraints.txt | as_owner tee .venv/amqtt-constraints.txt >/dev/null
  [ -x .venv/amqtt/bin/python ] || as_owner .venv/bin/python -m venv .venv/amqtt
  as_owner .venv/amqtt/bin/python -m pip install --quiet --disable-pip-version-check \
    --constraint .venv/amqtt-constraints.txt amqtt
}

# Builds the guest kernel into a cache, unless this release's is there. It uses the distribution's source package.
build_kernel() {
  local build=(.venv/bin/python -B -m motebed.engines.emu.guest.build) source=${KERNEL_SOURCE:-}
  if [ -z "$source" ] && "${build[@]}"; then return; fi
  if [ -n "$source" ]; then source=$(cd "$first_folder" && realpath -m -- "$source"); fi
  local wanted=(gcc libc6-dev make flex bison bc libelf-dev xz-utils) missing=() package
  if [ -z "$source" ]; then
    wanted+=("$kernel_package")
    source=/usr/src/$kernel_package.tar.xz
  fi
  if is_root && command -v apt-get >/dev/null && [ "$(uname -m)" = x86_64 ]; then
    for package in "${wanted[@]}"; do is_installed "$package" || missing+=("$package"); done
  fi
  if [ ${#missing[@]} -gt 0 ]; then
    say "Installing what the guest kernel is built with: ${missing[*]}"
    update_package_lists
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-remove --no-install-recommends "${missing[@]}" >&2 ||
      fail "apt-get could not install them. If it lacks $kernel_package, set KERNEL_SOURCE to the source of Linux 6.12."
  fi
  "${build[@]}" "$source"
}

check_page() {
  local tools=.venv/page-tools
  if ! command -v npm >/dev/null; then
    [ -z "${CI:-}" ] || fail "The checks of the page's code need npm."
    say "No npm here, so the page's code is not checked."
    return
  fi
  if ! grep -qxF -- "${page_tools[*]}" $tools/installed 2>/dev/null; then
    say "Installing ${page_tools[*]}"
    as_owner mkdir -p $tools
    as_owner npm install --prefix $tools --no-save --no-package-lock --ignore-scripts --no-audit --no-fund \
      "${page_tools[@]}" >&2
    echo "${page_tools[*]}" | as_owner tee $tools/installed >/dev/null
  fi
  say "tsc --checkJs --strict"
  as_owner $tools/node_modules/.bin/tsc --project tsconfig.json
  say "biome"
  as_owner $tools/node_modules/.bin/biome check --error-on-warnings
}

run_checks() {
  say "ruff"
  as_owner .venv/bin/ruff check
  as_owner .venv/bin/ruff format --check
  say "mypy --strict"
  as_owner .venv/bin/mypy
  say "import-linter"
  as_owner .venv/bin/lint-imports --no-cache
  check_page
  export PYTHONDONTWRITEBYTECODE=1
  local pytest=(.venv/bin/pytest -p no:cacheprovider)
  say "pytest: what runs anywhere, on every core"
  "${pytest[@]}" -m 'not needs' -n auto --dist loadgroup
  say "pytest: what runs in virtual time, on every core"
  "${pytest[@]}" -m guest -n auto --dist loadgroup
  # These run in real time, and mostly wait.
  say "pytest: what needs root or outside programs, two at a time"
  "${pytest[@]}" -m 'needs and not alone and not guest' -n 2 --dist loadgroup
  say "pytest: what needs the machine to itself"
  "${pytest[@]}" -m 'needs and alone and not guest'
}

mode=${1:-install}
case "$#:$mode" in
  0:install | 1:demo | 1:kernel | 1:test) ;;
  1:-h | 1:--help) usage; exit 0 ;;
  *) usage >&2; exit 2 ;;
esac

check_python
if is_root; then
  install_system_packages
else
  say "Not root, so Mininet, Open vSwitch, Docker and Mosquitto are left out, and with them emulation."
fi
install_python_side
if [ "$mode" = test ] && is_root; then install_amqtt; fi
if [ "$mode" = kernel ] || { [ "$mode" = test ] && is_root && [ "$(uname -m)" = x86_64 ]; }; then build_kernel; fi

case "$mode" in
  install | kernel) say "Done. The command is .venv/bin/motebed." ;;
  test) run_checks ;;
  demo)
    if is_root; then engine=run; else engine=sim; fi
    say ".venv/bin/motebed $engine quickstart"
    exec .venv/bin/motebed "$engine" quickstart
    ;;
esac
