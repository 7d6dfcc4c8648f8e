"""Messages cross a channel as they were sent, and one that nobody expects is an error."""

import os
from contextlib import closing

import pytest

from motebed.engines.emu import messages
from motebed.engines.emu.channel import Channel
from motebed.engines.emu.lag import Lag
from motebed.engines.emu.ledger_file import LedgerError
from motebed.engines.emu.supervisor import ChildProcess, Supervisor, on
from motebed.errors import CannotRun
from motebed.nodes.control_plane import Nudge

LAG = Lag(0.02, events=3, late=1, worst=0.5, total=0.6)


@pytest.fixture
def ends():
    near, far = Channel.pair()
    with closing(near), closing(far):
        yield near, far


@pytest.mark.parametrize(
    "message",
    [
        messages.Ready(),
        messages.Failed("a name that is no UTF-8: \udcff"),
        messages.Environment({"cores_awake": True, "worst_lag": 0.001}),
        messages.OpenNamespaces(None),
        messages.Order.wrap(Nudge("sensor", [40000], "primary", 1883)),
        messages.ShaperReport(LAG, dropped=2),
        messages.SwitchReport([(2, LAG)]),
        messages.FinishCapture([3, None]),
    ],
    ids=lambda message: message.kind(),
)
def test_a_message_arrives_as_it_was_sent(ends, message):
    near, far = ends
    near.send_message(message)
    assert far.receive_message(is_trusted=True) == message


def test_descriptors_arrive_in_their_own_fields(ends):
    near, far = ends
    reading, writing = os.pipe()
    near.send_message(messages.Spawn("a", channel=reading, log=writing))
    spawn = far.receive_message()
    os.write(spawn.log, b"hello")
    assert os.read(spawn.channel, 10) == b"hello"
    for descriptor in (reading, writing, spawn.channel, spawn.log):
        os.close(descriptor)


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("gossip", {}),
        ("start", {}),
        ("start", {"epoch": "soon"}),
        ("start container", {"output": 1, "report": 2}),
    ],
    ids=["unknown", "missing field", "wrong type", "missing descriptors"],
)
def test_a_malformed_message_is_an_error(ends, kind, fields):
    near, far = ends
    near.send(kind, **fields)
    with pytest.raises(CannotRun, match="node 'a' sent an unexpected message"):
        far.receive_message("node 'a'")


def test_only_a_trusted_sender_s_pickle_is_read(ends):
    near, far = ends
    near.send_message(messages.Reshape({}))
    with pytest.raises(CannotRun, match="unexpected message"):
        far.receive_message()


def test_the_supervisor_handles_some_messages_and_keeps_others(ends):
    near, far = ends
    supervisor, notices = Supervisor(folder=None), []
    child = ChildProcess("a", near, handlers=on(messages.Notice, notices.append), keeps=(messages.Ready,))
    far.send_message(messages.Notice("look"))
    far.send_message(messages.Ready())
    supervisor.expect(messages.Ready, [supervisor.listen(child)], 5, "start")
    assert notices == [messages.Notice("look")]
    assert child.received(messages.Notice) == []


@pytest.mark.parametrize(
    ("message", "error", "text"),
    [
        (messages.Paused(), CannotRun, r"a sent an unexpected message: Paused\(\)"),
        (messages.Failed("it broke"), CannotRun, "it broke"),
        (messages.NoLedger(28), LedgerError, "No space left"),
    ],
)
def test_a_failure_or_a_stray_message_ends_the_supervisor_s_wait(ends, message, error, text):
    near, far = ends
    supervisor = Supervisor(folder=None)
    child = supervisor.listen(ChildProcess("a", near, keeps=(messages.Ready,)))
    far.send_message(message)
    with pytest.raises(error, match=text):
        supervisor.expect(messages.Ready, [child], 5, "start")
