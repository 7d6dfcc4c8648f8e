"""Each row of the table of faults is a scenario key, and does what its effect says."""

import pytest
from support.virtual import simulate_text

from motebed.fault_kinds import FAULT_KINDS, Effect, FaultKind, Target

SCENARIO = """
duration: 6s
drain: 0s
topology: {switches: [near, far], links: [{between: [near, far]}]}
nodes:
  echo: {role: udp.echo, at: far}
  probe: {role: udp.ping, at: near, to: echo, every: 100ms}
faults: [{at: 2s, for: 2s, %s}]
"""
TARGETS = {Target.PROGRAMS: "echo", Target.LINKS: "[near, far]", Target.SIDES: "[far, echo]"}


@pytest.mark.parametrize("name", [name for name, kind in FAULT_KINDS.items() if kind.target in TARGETS])
def test_each_kind_has_its_own_effect(name, tmp_path):
    """Those that need a connection, a NAT or DNS are in both_engines/test_middleboxes.py."""
    kind = FAULT_KINDS[name]
    keys = f"{name}: {TARGETS[kind.target]}"
    keys += ", link: {delay: 300ms}" if kind.reshapes else ""
    keys += ", every: 1s, down: 900ms" if kind.repeats else ""
    journeys = simulate_text(tmp_path, SCENARIO % keys).journeys("probe")
    [(sent, received, _)] = [journey for journey in journeys if 2.4 <= journey[0] < 2.5]
    expected = {
        Effect.KILL: None,
        Effect.STOP: None,
        Effect.POWER_OFF: None,
        Effect.CUT: None,
        Effect.FREEZE: pytest.approx(4, abs=0.01),
        Effect.RESHAPE: pytest.approx(sent + 0.3, abs=0.01),
    }
    assert received == expected[kind.effect]
    assert all(received for sent, received, _ in journeys if sent < 1.9 or 4.5 < sent < 5.9)


def test_an_effect_that_does_not_suit_its_target_is_refused():
    with pytest.raises(ValueError, match="cannot be done to"):
        FaultKind(Target.LINKS, Effect.FREEZE, "", "")
