"""Builds the Mininet network: hosts, switches and the cables between them."""

import shlex
import subprocess
from collections.abc import Iterator, Mapping
from typing import Any

from mininet.link import Intf, Link
from mininet.net import Mininet
from mininet.node import Host, OVSSwitch, RemoteController

from motebed.controller.network.flows import datapath_ids
from motebed.engines.emu.linux import syscalls
from motebed.engines.emu.linux.tools import run_batch, run_tool
from motebed.engines.emu.network import host_stack
from motebed.engines.emu.network.wiring import Cable, cables_of
from motebed.scenario.plan import Plan

OPENFLOW_PORT = 6653


class _Host(Host):
    """Extends Mininet's host: given a `namespace`, it joins a container's network stack and makes none."""

    def startShell(self, mnopts: str | None = None) -> None:
        """Starts a process that only holds the namespace. Hosts get no commands, and Bash is costly."""
        given = self.params["namespace"]
        with syscalls.visiting(given) if given is not None else syscalls.new_network():
            self.shell = subprocess.Popen(
                ["sh", "-c", "read _", f"mininet:{self.name}"], stdin=subprocess.PIPE
            )
        self.pid = self.shell.pid


class _Shell:
    def startShell(self, mnopts: str | None = None) -> None:
        """Leaves out mnexec's closing of every possible descriptor. None of ours is inherited."""
        super().startShell("-d")  # type: ignore[misc]


class _Switch(_Shell, OVSSwitch):
    pass


class _Controller(_Shell, RemoteController):
    def checkListening(self) -> None:
        """Skips Mininet's check, which needs telnet. The controller itself tells us when it is ready."""


class _Interface(Intf):
    def config(self, **params: Any) -> None:
        """Does nothing: we set interfaces up in one batch, where Mininet would start a process for each."""


class _Link(Link):
    @classmethod
    def makeIntfPair(cls, *arguments: Any, **options: Any) -> None:
        """Does nothing: we make all veth pairs in one batch."""


def _run_ovs_vsctl(command: str, shell: bool) -> None:
    """Stands in for Mininet's runner, which only logs a failure, and whose shell takes no very long line."""
    # Before such a line, Mininet gives an empty command.
    if (words := shlex.split(command))[1:]:
        run_tool(*words)


class Fabric:
    """Owns the Mininet network, and knows its hosts and switches by the scenario's names."""

    def __init__(self, plan: Plan, containers: Mapping[str, int], *, kernel_datapath: bool) -> None:
        """Makes hosts and switches. `containers` has the network namespace of each host that has one."""
        self._network = network = plan.network
        self._cables = cables_of(plan)
        # Mininet's one-time set-up would raise limits across the whole machine.
        Mininet.inited = True
        self._net = Mininet(controller=None, link=_Link, intf=_Interface, build=False)
        self._net.addController(_Controller("c0", ip="127.0.0.1", port=OPENFLOW_PORT))
        self._hosts = {
            host.name: self._net.addHost(f"h{host.index + 1}", cls=_Host, namespace=containers.get(host.name))
            for host in network.hosts
        }
        self._switches = {
            name: self._net.addSwitch(
                f"s{number}",
                cls=_Switch,
                dpid=f"{number:x}",
                datapath="kernel" if kernel_datapath else "user",
                protocols="OpenFlow13",
                batch=True,
            )
            for name, number in datapath_ids(network).items()
        }

    def pid_in(self, host: str) -> int:
        """Returns the pid of a process that stays in the host's network namespace."""
        return int(self._hosts[host].pid)

    def bridge_of(self, switch: str) -> str:
        return str(self._switches[switch].name)

    def namespace_path(self, host: str) -> str:
        return f"/proc/{self.pid_in(host)}/ns/net"

    def lay_cables(self, congestion: str) -> None:
        """Makes every link's interfaces, and configures each host with that TCP congestion control."""
        for host in self._network.hosts:
            with syscalls.opened(self.namespace_path(host.name)) as namespace, syscalls.visiting(namespace):
                host_stack.silence_ipv6()
        macs = {host.name: host.mac for host in self._network.hosts}
        run_batch("ip", [line for cable in self._cables for line in self._lay(cable, macs)])
        for host in self._network.hosts:
            with syscalls.opened(self.namespace_path(host.name)) as namespace, syscalls.visiting(namespace):
                host_stack.configure(host, congestion)

    def start_switches(self) -> None:
        for switch in self._switches.values():
            switch.start(self._net.controllers)
        OVSSwitch.batchStartup(self._net.switches, run=_run_ovs_vsctl)

    def _lay(self, cable: Cable, macs: Mapping[str, str]) -> Iterator[str]:
        """Tells Mininet of a cable, and yields the `ip` commands that make it."""
        first, second = cable.link.first, cable.link.second
        first_end, second_end = cable.outer_ends
        is_access = first in self._hosts
        self._net.addLink(
            self._hosts[first] if is_access else self._switches[first],
            self._switches[second],
            port1=0 if is_access else self._network.ports[first][second],
            port2=self._network.ports[second][first],
            intfName1=host_stack.INTERFACE if is_access else first_end,
            intfName2=second_end,
        )
        peer = (
            f"{host_stack.INTERFACE} address {macs[first]} netns {self.pid_in(first)}"
            if is_access
            else first_end
        )
        if cable.is_shaped:
            yield f"link add {cable.inner_ends[0]} up type veth peer name {peer}"
            yield f"link add {second_end} up type veth peer name {cable.inner_ends[1]}"
            yield f"link set {cable.inner_ends[1]} up"
        else:
            yield f"link add {second_end} up type veth peer name {peer}"
        if not is_access:
            yield f"link set {first_end} up"
