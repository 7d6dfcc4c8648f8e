"""Makes the data of a page with no run behind it, for what no scenario can be made to give."""

from motebed.experiments.viewer.page_data import (
    Chart,
    Event,
    Layer,
    Link,
    Loss,
    Packet,
    PageData,
    Place,
    Series,
    Step,
)

FIELD, CORE, BROKER, FIRST_SENSOR = range(4)


def made_up(sensors=3, messages=20, first=0, word="sensor", **changes):
    """Sensors take turns to publish every 0.1 s. The third message is lost, and the broker freezes at 1 s.

    `word` stands in every text. `first` leaves the earlier messages out, as a live run's window does.
    """
    places = [
        Place("field", None, "field", None, False, [], [], 0),
        Place("core", None, "core", None, False, [], [], 0),
        Place("broker", "mqtt.broker", "broker", CORE, True, [], [], 0),
        *(
            Place(f"{word}-{n + 1}", word, word, FIELD, False, [(word, word)], [(0.5, word)], 0)
            for n in range(sensors)
        ),
    ]
    links = [Link((FIELD, CORE), word), *(Link((n, p.switch), "") for n, p in enumerate(places) if p.role)]
    times = [n / 10 for n in range(messages)]
    data = {
        "title": word,
        "subtitle": word,
        "verdict": "fail",
        "expectations": [(word, False)],
        "notes": [word],
        "start": -0.5,
        "end": messages / 10 + 0.1,
        "has_packets": True,
        "windows": [(first / 10 if first else -0.5, messages / 10 + 0.1)],
        "places": places,
        "links": links,
        "events": [Event(1.0, "fault", word, [BROKER])],
        "states": [(1.0, BROKER, "frozen")],
        "link_states": [],
        "connections": [(-0.1, FIRST_SENSOR + n, BROKER) for n in range(sensors)],
        "routes": [(-0.5, [0])],
        "packets": [_packet(n, FIRST_SENSOR + n % sensors, word) for n in range(first, messages)],
        "charts": [Chart(word, "seconds", "dots", word, [Series(word, times, [0.05] * messages)])],
        "losses": [Loss(word, word, 0.2, word, word, 0.25, FIELD, CORE, 3)],
        "losses_in_all": 1,
        "stories": {word: [Step(0.25, word, FIELD, 3, True)]},
    }
    return PageData(**data | changes)


def _packet(index, sender, word):
    is_lost, sent = index == 2, index / 10
    hops = 2 if is_lost else 4
    return Packet(
        number=index + 1,
        path=[sender, FIELD, CORE, BROKER][:hops],
        times=[sent, sent + 0.03, sent + 0.05, sent + 0.05][:hops],
        target=BROKER,
        fate=word if is_lost else "arrived",
        towards=CORE if is_lost else None,
        ended=sent + 0.05,
        why=word if is_lost else "",
        protocol=word,
        label=f"{word} {index + 1}",
        size=60,
        is_retransmission=index == 5,
        is_bare_tcp=False,
        messages=[word if is_lost else f"{word}/{index}"],
        layers=[Layer(word, [(word, word)])],
        hex=word.encode().hex(),
    )
