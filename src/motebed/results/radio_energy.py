"""Works out what a node on a shared radio drew from its battery, from its radio's times."""

from motebed.results.counts import Counts, Measure
from motebed.results.ledger_reader import Record


def charge_by_airtime(own: Counts, currents: Record) -> None:
    """Replaces what a role has said of its charge, so that nothing is counted twice.

    An 802.15.4 radio is also on while its role awaits an answer or overhears. Those times overlap the
    radio's own, so the longer of the two counts. A LoRa device listens in its windows alone.
    """
    if "airtime" not in own.measures:
        return
    values, airtime = currents.values, own.measure("airtime").total
    listening = own.measure("radio_listening").total
    if currents.what != "lora":
        listening = max(listening, own.measure("listening").total - airtime)
    messages = own.measure("battery").count if "charge" in own.measures else own.sent
    own.measures |= {
        "charge": Measure.of(airtime * values["sending"]),
        "listening": Measure.of(listening),
        "listening_charge": Measure.of(listening * values["listening"]),
        "battery": Measure(messages, messages * values["battery"]),
        "radio_battery": Measure.of(values["battery"]),
    }
    own.measures.setdefault("powered", Measure.of(currents.duration))
