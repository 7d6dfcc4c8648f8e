"""Things that can stop messages for a while: faults, moves, and links that lose everything."""

from dataclasses import dataclass

Hop = tuple[str, str]

_VERBS = {
    "crash": "crashed",
    "stop": "was stopped",
    "restart": "was restarted",
    "freeze": "froze",
    "exit": "exited",
}


@dataclass(eq=False)
class Incident:
    what: str
    """A kind of fault, `exit`, `move` or `blackout`."""
    start: float
    end: float
    label: str
    node: str | None = None
    """The program that it strikes. None if it strikes the network."""
    links: frozenset[Hop] = frozenset()
    switches: frozenset[str] = frozenset()
    origin: str | None = None
    """Of a move: the broker that the client knows. Its connections to others stay as they are."""

    @property
    def is_death(self) -> bool:
        """Says whether a program lost its memory and its connections."""
        return self.node is not None and self.what not in ("freeze", "move")

    def __str__(self) -> str:
        when = f"at {self.start:.3g} s" if self.start < 100 else f"at {self.start:.0f} s"
        if self.what == "move":
            return f"the controller moved {self.node} to {self.label} {when}"
        if self.what == "blackout":
            return f"the link {self.label} began to lose every packet {when}"
        if self.what == "partition":
            return f"the network was split ({self.label}) {when}"
        if self.what in _VERBS:
            return f"{self.node or self.label} {_VERBS[self.what]} {when}"
        return f"the link of {self.label} went down {when}"
