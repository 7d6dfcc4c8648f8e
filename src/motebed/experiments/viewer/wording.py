"""Puts the ledger's faults, decisions and connections into plain sentences."""

from collections.abc import Sequence

from motebed.fault_kinds import FAULT_KINDS, Effect, Target
from motebed.results.ledger_reader import Record

_MOST_NAMES = 4
_UNDONE = {
    Effect.KILL: "{} was started again",
    Effect.STOP: "{} was started again",
    Effect.FREEZE: "{} thawed",
    Effect.POWER_OFF: "{} had its power again",
    Effect.CUT: "the link of {} came back",
    Effect.JAM: "the jam of {} ended",
    Effect.RESHAPE: "the link of {} had its own values again",
}
_DECISIONS = {
    "dead": "declared {} dead",
    "alive": "found {} alive",
    "failover": "began a failover from {}",
    "revive": "restarted {}",
    "reroute": "chose new paths",
    "warning": "warned of a move to {}",
    "impatient": "stopped waiting for {}",
    "no substitute": "found no substitute for {}",
}


def length_of(seconds: float) -> str:
    """Words a length of time, such as "91 ms" or "1.6 s"."""
    if seconds < 0.0005:
        return "less than 1 ms"
    return f"{seconds * 1000:.0f} ms" if seconds < 0.9995 else f"{seconds:,.{2 if seconds < 100 else 0}f} s"


def listed(names: Sequence[str]) -> str:
    """Joins names as a sentence does. Of a long list it gives the first few."""
    if len(names) > _MOST_NAMES:
        return f"{', '.join(names[: _MOST_NAMES - 1])} and {len(names) - _MOST_NAMES + 1:,} others"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def fault_text(record: Record, *, is_undone: bool = False) -> str:
    """Tells of a fault's start or end. An end `is_undone` if no other fault holds what it struck."""
    kind = FAULT_KINDS[record.what]
    happened = kind.happened
    if record.event == "fault_over":
        usual = f"the fault `{record.what}` of {{}} ended"
        happened = _UNDONE.get(kind.effect, usual) if is_undone else usual
        happened = "the split ({}) was healed" if kind.target is Target.SIDES else happened
    names = record.of.split(", ")
    if kind.target is Target.PROGRAMS and len(names) > 1 and "`" not in happened:
        return happened.format(f"Each of {listed(names)}") + "."
    # A name keeps its own case.
    return (happened[0].upper() + happened[1:]).format(record.of) + "."


def decision_text(record: Record) -> str:
    if record.what == "move" and record.things:
        return f"The controller began to move {listed(record.things)} to {record.broker}."
    if record.what in _DECISIONS:
        return f"The controller {_DECISIONS[record.what].format(record.broker)}: {record.why}."
    return f"The controller decided `{record.what}` for {record.broker}: {record.why}."


def connection_text(record: Record, server: str) -> str:
    """Tells of connecting, subscribing or disconnecting, at the server that was really reached."""
    client = f"{record.node}, for {record.of}," if record.of else record.node
    if record.event == "subscribed":
        return f"{client} was subscribed at {server}, with QoS {record.qos}."
    if record.event == "disconnected":
        return f"{client} was disconnected from {server}" + (f" ({record.why})." if record.why else ".")
    session = {True: ", and resumed its session", False: ", with a new session"}.get(record.resumed, "")
    return f"{client} connected to {server}{session}."
