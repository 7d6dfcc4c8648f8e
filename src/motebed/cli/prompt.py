"""Implements the prompt of `motebed shell`: Mininet's commands under the user's own names, and faults."""

import cmd
import os
import re
import shlex
from collections.abc import Callable
from itertools import permutations
from typing import Any

from motebed.cli.live_faults import LiveFaults
from motebed.controller.network.flows import datapath_ids
from motebed.engines.emu.console import Console
from motebed.errors import BadInput, did_you_mean
from motebed.fault_kinds import FAULT_KINDS, Effect, Target
from motebed.quantities import TIME, dimension_of
from motebed.scenario.plan import Plan

_FIRST_WORD = re.compile(r"""("[^"]*"|'[^']*'|\S+)\s*(.*)""")


def _words(line: str) -> list[str]:
    try:
        return shlex.split(line)
    except ValueError as error:
        raise BadInput(str(error).lower()) from None


def _fault_command(kind: str) -> Callable[["Prompt", str], None]:
    """Returns the prompt's command for one kind of fault. Its docstring is the usage that `help` shows."""
    traits = FAULT_KINDS[kind]
    names = "NAME [NAME]" if traits.target is Target.LINKS else "NAME..."
    values = "KEY=VALUE... [for TIME], as in delay=200ms loss=5%"
    own_keys = {Effect.RESET: "[peer=NODE] ", Effect.REPOINT: "to=NODE "}.get(traits.effect, "")
    usage = f"{names} {values if traits.reshapes else own_keys + '[for TIME]' * traits.can_last}".strip()

    def do_fault(self: "Prompt", line: str) -> None:
        words = _words(line)
        written: dict[str, Any] = {}
        if "for" in words[:-1]:
            # A time may be several words, as in `for 1min 30s`.
            place = max(n for n, word in enumerate(words[:-1]) if word == "for")
            if place == len(words) - 2 or dimension_of(" ".join(words[place + 1 :])) is TIME:
                words, written["for"] = words[:place], " ".join(words[place + 1 :])
        given = dict(word.split("=", 1) for word in words if "=" in word and word not in self.names)
        words = [word for word in words if "=" not in word or word in self.names]
        written |= {key: given.pop(key) for key in ("share", "peer", "to") if key in given}
        if traits.reshapes:
            written["link"] = given
        if not words or (given and not traits.reshapes):
            raise BadInput(f"usage: {kind} {usage}")
        self.faults.begin({kind: words, **written})

    do_fault.__doc__ = f"{kind} {usage}"
    return do_fault


class Prompt(cmd.Cmd):
    doc_header = "NODE COMMAND runs a command on a node's network, as in `sensor-1 ping -c1 broker`. Also:"

    def __init__(self, plan: Plan, console: Console) -> None:
        super().__init__()
        self.prompt = "mininet> " if os.isatty(0) else ""
        self.faults = LiveFaults(plan, console)
        self.has_refused = False
        self.names = {
            *plan.network.switches,
            *(name for node in plan.nodes for name in (node.name, node.group)),
        }
        self._plan = plan
        self._console = console
        self._hosts = {host.name: host for host in plan.network.hosts}

    def converse(self) -> None:
        """Reads and runs commands until the user leaves. Ctrl-C ends only the current one."""
        while True:
            try:
                self.cmdloop()
            except KeyboardInterrupt:
                print()
            else:
                self.faults.forget_all()
                return

    def onecmd(self, line: str) -> bool:
        found = _FIRST_WORD.fullmatch(line.strip())
        try:
            if not found or found[1].startswith("#"):
                return False
            if hasattr(self, f"do_{found[1]}") or found[1].startswith("?"):
                return bool(super().onecmd(line))
            if (node := _words(found[1])[0]) not in self._hosts:
                known = [*self._hosts, *(name[3:] for name in self.get_names() if name.startswith("do_"))]
                raise BadInput(f"{node!r} is no command or node. {did_you_mean(node, known)}")
            self._console.run(node, ["sh", "-c", found[2]] if found[2] else ["sh"])
        except BadInput as error:
            self.has_refused = True
            print(f"error: {error.cause}")
        finally:
            self.stdout.flush()
        return False

    def completenames(self, text: str, *ignored: Any) -> list[str]:
        return [*super().completenames(text), *self.completedefault(text)]

    def completedefault(self, *arguments: Any) -> list[str]:
        return [
            name for name in (*self._hosts, *self._plan.network.switches) if name.startswith(arguments[0])
        ]

    def do_nodes(self, _: str) -> None:
        """List the nodes and switches."""
        print(shlex.join([*self._hosts, *self._plan.network.switches]))

    def do_dump(self, _: str) -> None:
        """List each node with its role, address and switch."""
        for node in self._plan.nodes:
            print(f"{node.name}: {node.role_name} {node.host.address} at {node.host.switch}")

    def do_net(self, _: str) -> None:
        """List each switch with what is on its ports."""
        for switch, ports in self._plan.network.ports.items():
            print(f"{switch}: {', '.join(f'{port}:{name}' for name, port in ports.items())}")

    def do_links(self, _: str) -> None:
        """List the links, and whether each is up."""
        faults = [each.fault for each in list(self.faults.in_force.values())]
        for link in self._plan.network.links:
            are_down = [fault.traits.takes_links_down for fault in faults if link.ends in fault.links]
            state = "down" if any(are_down) else "degraded" if are_down else "up"
            print(f"{link.first}<->{link.second} {state}")

    def do_link(self, line: str) -> None:
        """link NAME NAME up|down"""
        *ends, state = _words(line) or [""]
        if len(ends) != 2 or state not in ("up", "down"):
            raise BadInput("usage: link NAME NAME up|down")
        if state == "down":
            self.faults.begin({"cut": ends})
            return
        in_force = {number: each.settings for number, each in list(self.faults.in_force.items())}
        cuts = [n for n, each in in_force.items() if each.kind == "cut" and set(each.sides[0]) == set(ends)]
        if not cuts:
            raise BadInput("that link was not taken down by itself. See `faults` and `heal`.")
        for number in cuts:
            self.faults.end(number)

    def do_faults(self, _: str) -> None:
        """List the faults in force, with their numbers."""
        for number, each in list(self.faults.in_force.items()):
            print(f"{number}: {each.fault.kind} {each.fault.label}")

    def do_heal(self, line: str) -> None:
        """heal [NUMBER...]: undo these faults, or all."""
        known = {str(number): number for number in list(self.faults.in_force)}
        words = _words(line) or list(known)
        for word in words:
            if word not in known:
                raise BadInput(f"{word!r} is not the number of a fault in force. See `faults`.")
        for word in words:
            self.faults.end(known[word])

    def do_pingall(self, _: str) -> None:
        """Ping from each node to each other."""
        wait = str(1 + int(self._plan.network.longest_round_trip()))
        pairs, dropped = list(permutations(self._hosts.values(), 2)), 0
        for source, target in pairs:
            if self._console.run(source.name, ["ping", "-c1", "-W", wait, target.address], quietly=True):
                dropped += 1
                print(f"{source.name} -> {target.name}: no answer")
        print(f"{len(pairs) - dropped} of {len(pairs)} pings were answered")

    def do_dpctl(self, line: str) -> None:
        """dpctl COMMAND [ARGUMENT...]: ovs-ofctl on every switch, as in `dpctl dump-flows`."""
        verb, *rest = _words(line) or ["dump-flows"]
        for switch, number in datapath_ids(self._plan.network).items():
            print(f"*** {switch}", flush=True)
            self._console.run(None, ["ovs-ofctl", "--protocols=OpenFlow13", verb, f"s{number}", *rest])

    def do_sh(self, line: str) -> None:
        """sh COMMAND: run it beside the switches."""
        self._console.run(None, ["sh", "-c", line] if line else ["sh"])

    def do_exit(self, _: str) -> bool:
        """Take the network down."""
        return True

    do_quit = do_EOF = do_exit


for _name, _kind in FAULT_KINDS.items():
    # The prompt undoes a fault once, so it has no command for one that repeats.
    if not _kind.repeats:
        setattr(Prompt, f"do_{_name}", _fault_command(_name))
