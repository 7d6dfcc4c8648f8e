"""Defines every message between the processes of an emulated run, grouped by who sends it to whom.

The world is the hub: the runner and every other process have a channel to it, and to nothing else.

    runner -- world -+- fork server         the first message to each process is its job, which says
                     +- workers             what to do (RunJob, WorkerJob, ShaperJob and so on); only
                     +- controller          the fork server has none
                     +- shaper
                     +- switch tap
                     +- capture
                     +- recorder

A message travels as JSON and is checked against its class on arrival, since nodes are less trusted than
the root process that reads them. A message that its receiver does not expect ends the run.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import msgspec

from motebed.engines.emu.lag import Lag
from motebed.engines.emu.ledger_file import LedgerError
from motebed.errors import CannotRun
from motebed.nodes import control_plane

if TYPE_CHECKING:
    # A node's container imports this module, and lacks the libraries that these need.
    from motebed.scenario.plan import Fault
    from motebed.topologies.graph import Network
    from motebed.topologies.link import Profile
    from motebed.topologies.radio.medium import Troubles


class Message(msgspec.Struct, frozen=True):
    """The base of all messages."""

    descriptor_fields: ClassVar[tuple[str, ...]] = ()
    """The fields that hold file descriptors. The receiver gets copies of its own, and must close them."""

    @classmethod
    def kind(cls) -> str:
        """Returns the name under which the message travels, such as "no ledger" for `NoLedger`."""
        return re.sub(r"\B(?=[A-Z])", " ", cls.__name__).lower()


class PickledMessage(Message, frozen=True):
    """A message too rich or too large for JSON. Only the runner and the world may send one."""


def unexpected(message: object, sender: str) -> CannotRun:
    """Returns the error for a message that its receiver has no use for."""
    return CannotRun(f"{sender} sent an unexpected message: {repr(message)[:300]}")


# From any process to the world, or from the world to the runner.


class Failed(Message, frozen=True):
    """The sender cannot go on, and so the run ends."""

    why: str

    def error(self) -> CannotRun:
        return CannotRun(self.why)


class NoLedger(Message, frozen=True):
    """The sender could not write to the ledger, and so the whole study ends."""

    errno: int

    @classmethod
    def of(cls, error: LedgerError) -> Self:
        return cls(error.errno or 0)

    def error(self) -> LedgerError:
        return LedgerError(self.errno, os.strerror(self.errno))


class Notice(Message, frozen=True):
    """Something differs from what the user may assume. The world passes a worker's notice on."""

    text: str


# From any of its children to the world.


class Ready(Message, frozen=True):
    """The sender has finished its set-up. For the controller, every switch has its flows."""


# From the world to the workers, the shaper, the switch tap and the recorder.


class Start(Message, frozen=True):
    """Scenario time 0 falls at `epoch` on the monotonic clock."""

    epoch: float


class Finish(Message, frozen=True):
    """The run is over, and the receiver is to report. The runner also sends it, to end a run early."""


# From the world to the runner.


class Phase(Message, frozen=True):
    """The world begins a step of its work, and counts as hung if it is silent for `seconds`."""

    doing: str
    seconds: float


class Started(Message, frozen=True):
    """The scenario is running. Its time 0 falls at `epoch` on the monotonic clock."""

    epoch: float


class Environment(Message, frozen=True):
    """These facts belong in the run's recorded environment."""

    facts: dict[str, Any]


class Doubt(Message, frozen=True):
    """The run's results cannot be trusted."""

    why: str


class Done(Message, frozen=True):
    """The ledger is complete, and the world is about to exit."""


# Between the runner's console and the world, in `motebed shell`. Each request has one answer.


class Change(PickledMessage, frozen=True):
    """The console asks the world to begin or to end a fault."""

    fault: "Fault | int"
    """The fault to begin, or the number of the fault to end."""
    profiles: "Mapping[tuple[str, str], Profile]" = {}
    """The profile that each link direction has from now on."""


class Changed(Message, frozen=True):
    """The world answers `Change`: it has been carried out."""


class OpenNamespaces(Message, frozen=True):
    """The console asks for the namespaces of a node or, with None, for those of the switches."""

    node: str | None


class Namespaces(Message, frozen=True):
    """The world answers `OpenNamespaces`, and adds the variables that a command needs in there."""

    descriptor_fields = ("network", "mounts", "pids")

    network: int
    mounts: int
    pids: int
    environment: dict[str, str]


# Between the world and a fork server.


class Spawn(Message, frozen=True):
    """The world asks for a new worker, which gets this end of a channel and this log file."""

    descriptor_fields = ("channel", "log")

    worker: str
    channel: int
    log: int


class Signal(Message, frozen=True):
    """The world asks for a signal to be sent to a worker's process group."""

    worker: str
    signal: int


class Signalled(Message, frozen=True):
    """The fork server answers `Signal`: it has been sent."""

    worker: str


# Between the world and a worker.


class Stop(Message, frozen=True):
    """The world tells a worker to stop its nodes gracefully, and to exit."""


class WorkerReport(Message, frozen=True):
    """A worker answers `Finish` with how late its timers fired."""

    lag: Lag


class WindDown(Message, frozen=True):
    """The world, which has taken its last counts, tells a worker to cancel the user's Python nodes."""


class WoundDown(Message, frozen=True):
    """A worker answers `WindDown`."""


class StartContainer(Message, frozen=True):
    """A worker asks the world to start its node's own container, and to copy what that prints to `output`.

    `report` is one end of a new channel, on which the world later sends `Exited` or `Refused`.
    """

    descriptor_fields = ("output", "report")

    output: int
    report: int


class StopContainer(Message, frozen=True):
    """A worker asks the world to send its node's own container the stop signal."""


class Exited(Message, frozen=True):
    """The world tells a worker that its container has ended."""

    status: int


class Refused(Message, frozen=True):
    """The world tells a worker that Docker could not start or follow its container."""

    why: str


# Between the OpenFlow controller and the world, which relays to and from the failover role's worker.


class ControllerJob(PickledMessage, frozen=True):
    """The world tells the controller which network to control."""

    network: "Network"
    home: str
    """The name of the controller's own host, from which islands are seen."""
    brokers: Mapping[str, tuple[int, ...]]
    """The ports of each broker whose handshakes the switches are to report."""
    port: int
    """The port on which to listen for switches."""
    apps: tuple[Path, ...]
    """The user's own OpenFlow apps."""
    is_clock_virtual: bool = False


class Listening(Message, frozen=True):
    """The controller tells the world that switches can connect."""


class Rerouted(Message, frozen=True):
    """The controller tells the world that it has changed paths, since a link went down or came up."""

    why: str


class Repointed(Message, frozen=True):
    """The world tells a name server of every alias that leads to another node than its own."""

    names: dict[str, str]


class Islands(Message, frozen=True):
    """The controller tells the failover role which hosts are cut off. See `ControlPlane.islands`."""

    islands: dict[str, int]


class Order(Message, frozen=True):
    """The failover role gives an order. The world carries out a `Revive`, and the controller the rest."""

    name: str
    fields: dict[str, Any]

    @classmethod
    def wrap(cls, order: control_plane.Order) -> Self:
        return cls(type(order).__name__, asdict(order))

    def unwrap(self) -> control_plane.Order:
        return control_plane.ORDERS[self.name](**self.fields)


# Between the world and the userspace shaper.


class Reshape(PickledMessage, frozen=True):
    """The world gives these link directions new profiles."""

    profiles: "Mapping[tuple[str, str], Profile]"


class Revise(PickledMessage, frozen=True):
    """The world tells the channels, by name, of the prompt's faults. The shaper answers with `Changed`."""

    troubles: "Mapping[str, Troubles]"


class Resetting(Message, frozen=True):
    """The shaper is to begin or to end resetting these hosts' connections. It answers with `Changed`."""

    hosts: list[str]
    peers: list[str]
    is_on: bool


class Rebind(Message, frozen=True):
    """These hosts' NATs are to take new addresses. The shaper answers with `Changed`."""

    hosts: list[str]


class Look(Message, frozen=True):
    """The world asks what is still on the links. The shaper answers with any `Held`, and then `Looked`.

    The world asks once, as the run ends, so the shaper also records its channels' totals then.
    """


class Held(Message, frozen=True):
    """The shaper holds a datagram between these two addresses. It also tells of this after `Finish`."""

    source: str
    destination: str


class Looked(Message, frozen=True):
    """The shaper has sent every `Held` for now."""


class LaneReport(Message, frozen=True):
    """The shaper answers `Finish` with one of these for each lane, in the order of its job."""

    offered: int
    lost: int
    overflowed: int
    impaired: dict[str, int] = {}


class ShaperReport(Message, frozen=True):
    """The shaper ends its answer to `Finish` with how well it kept up."""

    lag: Lag
    dropped: int
    """The number of frames that the shaper itself lost, and no link."""


# From the switch tap to the world.


class SwitchReport(Message, frozen=True):
    """The tap answers `Finish` with how long packets waited inside switches."""

    lags: list[tuple[int, Lag]]
    """Each number of switches that packets crossed, with the total waits of those packets."""


# Between the world and the capture process.


class Pause(Message, frozen=True):
    """The world tells the capture to stop copying frames, so that it can read the hosts' counters."""


class Paused(Message, frozen=True):
    """The capture answers `Pause`."""


class FinishCapture(PickledMessage, frozen=True):
    """The world tells the capture where to end each file."""

    packets_sent: list[int | None]
    """For each tap, how many packets its host has sent. It is None for a link between switches."""


class CaptureReport(Message, frozen=True):
    """The capture answers `FinishCapture` with the number of frames that its files lack."""

    missed: int


# Between the world and the recorder.


class EndRecording(Message, frozen=True):
    """The world tells the recorder at which moment, on the monotonic clock, the record ends."""

    moment: float


class RecorderReport(Message, frozen=True):
    """The recorder has closed its file, or has had to give up."""

    notices: list[str]


JSON_MESSAGES = {each.kind(): each for each in Message.__subclasses__() if each is not PickledMessage}
"""The class of each message that travels as JSON, by its kind."""
