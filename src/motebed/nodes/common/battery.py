"""Counts the charge that a device's radio draws. The defaults are those of Chang et al. for a CC2530."""

from typing import Annotated

from pydantic import Field, WithJsonSchema

from motebed.nodes.node import Node
from motebed.quantities import Dimension
from motebed.settings import ReadBy, Settings, written

_CHARGE = Dimension(
    "charge",
    "951uC or 1200mAh",
    {"uC": "1", "µC": "1", "mC": "1e3", "C": "1e6", "mAh": "3.6e6", "Ah": "3.6e9"},
    likely_units=("uC", "mAh"),
    most=1e18,
)
_CURRENT = Dimension(
    "current", "26.5mA", {"uA": "1", "µA": "1", "mA": "1e3", "A": "1e6"}, likely_units=("mA",), most=1e12
)


def _schema(dimension: Dimension) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [{"type": "string"}, {"const": 0}], "x-kind": dimension.noun})


Microcoulombs = Annotated[float, ReadBy(_CHARGE.parse), _schema(_CHARGE)]
Microamperes = Annotated[float, ReadBy(_CURRENT.parse), _schema(_CURRENT)]


# In µA, to send and to listen. TI's CC2530 data sheet gives the first pair, at 1 dBm with the CPU idle.
# Semtech's SX1276 data sheet gives the second, at 13 dBm and in band 1.
_RADIO_CURRENTS = {"802.15.4": (29_000.0, 24_000.0), "lora": (29_000.0, 10_800.0)}


class RadioEnergy(Settings):
    """Holds what the radio of a node on a channel draws."""

    sending: Microamperes | None = Field(
        None, description="On a channel, the current that flows while the radio sends. The default is 29mA."
    )
    listening: Microamperes = written(
        "26.5mA",
        "The current that flows while the receiver is on. On a channel the default is 24mA, and 10.8mA for "
        "LoRa.",
    )
    battery: Microcoulombs = written("1200mAh", "The capacity of the battery.")

    def on_channel(self, kind: str) -> dict[str, float]:
        """Returns its values for a kind of channel, with that radio's currents where none are written."""
        sending, listening = _RADIO_CURRENTS[kind]
        return {
            "sending": sending if self.sending is None else self.sending,
            "listening": self.listening if "listening" in self.model_fields_set else listening,
            "battery": self.battery,
        }


class Energy(RadioEnergy):
    message: Microcoulombs = written(
        "1182uC", "The charge that it takes to wake, send a message and receive its ACK."
    )
    retransmission: Microcoulombs = written("951uC", "The charge that each retransmission takes.")
    gacoap: Microcoulombs = written(
        "13.677uC", "The charge that is added to each message that is sent with GaCoAP."
    )


EnergyField = Field(
    Energy(),
    description="What the radio draws, and the battery's capacity: `{message: 1182uC, retransmission: "
    "951uC, gacoap: 13.677uC, listening: 26.5mA, battery: 1200mAh}`, or any part of it. On a channel, the "
    "current `sending` takes the place of the first three.",
)


class Meter:
    """Writes a device's use of energy to the ledger, for `results.energy_metrics` to read.

    Time counts from the node's start to the scenario's duration.
    """

    def __init__(self, node: Node, energy: Energy, *, uses_gacoap: bool = False) -> None:
        self._node = node
        self._energy = energy
        self._per_message = energy.message + (energy.gacoap if uses_gacoap else 0.0)
        self._reasons: set[str] = set()
        self._listened = 0.0
        self._reported_at = self._counted_to = node.started_at
        node.ledger.counts("charge")

    def listen(self, reason: str, is_on: bool) -> None:
        """Adds or removes one reason to listen. The receiver is on while there is any reason."""
        self._catch_up()
        if is_on:
            self._counted_to = self._now()
            self._reasons.add(reason)
        else:
            self._reasons.discard(reason)

    def has_listened_for(self, seconds: float) -> None:
        """Counts the last `seconds` as listening, except for the part that has been counted already."""
        if not self._reasons:
            now = self._now()
            self._counted_to = max(self._counted_to, now - seconds)
            self._listened += now - self._counted_to
            self._counted_to = now

    def transmitted(self) -> None:
        self.report(charge=self._per_message, battery=self._energy.battery)

    def retransmitted(self) -> None:
        self._node.ledger.measured(charge=self._energy.retransmission)

    def report(self, **more: float) -> None:
        """Records the time powered and the time spent listening since the last report, along with `more`."""
        self._catch_up()
        now, listened = self._now(), self._listened
        self._node.ledger.measured(
            powered=round(now - self._reported_at, 6),
            listening=round(listened, 6),
            listening_charge=round(listened * self._energy.listening, 3),
            **more,
        )
        self._reported_at, self._listened = now, 0.0

    def _now(self) -> float:
        return max(min(self._node.clock.now(), self._node.duration), self._node.started_at)

    def _catch_up(self) -> None:
        """Adds the time for which the receiver has been on since it was last counted."""
        if self._reasons:
            now = self._now()
            self._listened += now - self._counted_to
            self._counted_to = now
