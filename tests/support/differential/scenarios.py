"""Seeded scenarios over every protocol, link feature and fault, for comparing the engines."""

from random import Random

from support import random_scenarios as simple
from support.differential.fleet_trouble import add_fleet_trouble

FIRST_WITH_FLEET_TROUBLE = 200
PLAIN_FAULTS = "crash", "stop", "freeze", "restart", "cut", "flap", "partition", "degrade"
DURATION = 12
SWITCHES = ["s1", "s2", "s3"]
EXPECTATIONS = ["lost == 0", "duplicates == 0", "delivery_ratio >= 90%", "acked_lost == 0"]


def tls(random):
    scenario = random.choice([simple.mqtt, simple.http, simple.websocket])(random)
    for node in scenario["nodes"].values():
        node["tls"] = True
    return scenario


def bulk(random):
    """Returns MQTT with messages of many segments, and a broker that has little room for a slow reader."""
    scenario = simple.mqtt(random)
    scenario["nodes"]["broker"] |= {"max_queued": random.choice([10, 1000]), "nodelay": random.random() < 0.5}
    scenario["nodes"]["tx0"] |= {"size": random.choice(["2kB", "10kB"]), "every": "250ms"}
    return scenario


def saving(random):
    scenario = simple.mqtt(random)
    scenario["nodes"]["broker"] |= {"persistence": True, "autosave": random.choice(["1s", "2s"])}
    return scenario


def commands(random):
    """Returns a server that sends commands, by one of the ways that its protocol has."""
    kind, of_server, of_device = random.choice(
        [
            ("websocket", {}, {}),
            ("http", {}, {"fetch": "long-polling"}),
            ("http", {}, {"fetch": "polling", "poll": "900ms"}),
            ("coap", {"by": "request"}, {}),
            ("coap", {"by": "observe"}, {}),
        ]
    )
    server = {"role": f"{kind}.server", "commands": {"to": "rx0", "every": "700ms", **of_server}}
    return {
        "nodes": {"tx0": server, "rx0": {"role": f"{kind}.device", "to": "tx0", "messages": 0, **of_device}}
    }


def gateway(random):
    near, far = random.sample(["coap", "http"], 2)
    device = {"role": f"{near}.device", "to": "rx0", "via": "gateway", "every": "700ms"}
    return {"nodes": {"gateway": {"role": "http.gateway"}, "rx0": {"role": f"{far}.server"}, "tx0": device}}


FAMILIES = [*simple.FAMILIES, simple.mqtt, tls, bulk, saving, commands, gateway]


def _steady_feature(random):
    """Returns link settings that leave nothing to chance."""
    start = random.uniform(1, DURATION - 3)
    return random.choice(
        [
            {"rate": random.choice(["64kbit", "250kbit", "1Mbit"])},
            {"rate": random.choice(["32kbit", "250kbit"]), "queue": random.choice([3, 20])},
            {"rate": {"steps": [["0s", "1Mbit"], [f"{start:.3f}s", "50kbit"]]}},
            {"delay": {"saw": {"min": "10ms", "max": "90ms", "period": "3.1s"}}},
            {"delay": {"steps": [["0s", "15ms"], [f"{start:.3f}s", "120ms"]]}},
            {"loss": {"steps": [["0s", "0%"], [f"{start:.3f}s", "100%"], [f"{start + 1.3:.3f}s", "0%"]]}},
            {"up": {"delay": "150ms"}},
            {"down": {"rate": "100kbit"}},
        ]
    )


def _chancy_feature(random):
    return random.choice(
        [
            {"loss": random.choice(["1%", "5%", "10%"])},
            {random.choice(["up", "down"]): {"loss": "10%"}},
            {"loss": {"bursty": {"mean": "5%", "length": 3}}},
            {"delay": "40ms", "jitter": random.choice(["5ms", "30ms"])},
        ]
    )


def _fault(random, scenario, has_chance):
    kind, nodes = random.choice(PLAIN_FAULTS), list(scenario["nodes"])
    fault = {"at": f"{random.uniform(1, DURATION - 4):.3f}s", "for": f"{random.uniform(0.3, 3):.3f}s"}
    if kind in ("crash", "stop", "freeze", "cut") and random.random() < 0.15:
        del fault["for"]
    target = random.choice(nodes)
    if kind in ("cut", "flap", "degrade") and random.random() < 0.3:
        target = random.choice([["s1", "s2"], ["s2", "s3"]])
    elif kind in ("crash", "freeze") and random.random() < 0.2:
        target = random.choice(["s2", "controller"] if "controller" in scenario else ["s2"])
    elif kind == "partition":
        target = random.choice([[["s1"], ["s2", "s3"]], [["s1", "s2"], ["s3"]]])
    fault[kind] = target
    if kind == "flap":
        fault["every"] = "1s"
    elif kind == "degrade":
        steady = [{"loss": "100%"}, {"delay": "300ms"}, {"rate": "20kbit"}]
        fault["link"] = {"loss": "30%"} if has_chance else random.choice(steady)
    return fault


def generate(number):
    """Returns the scenario of that number. Each protocol comes in turn, and one in three involves chance."""
    random = Random(number)
    scenario = simple.plain(FAMILIES[number % len(FAMILIES)], random)
    scenario |= {"duration": f"{DURATION}s", "drain": random.choice(["5s", "20s"]), "expect": EXPECTATIONS}
    links = [node["link"] for node in scenario["nodes"].values()]
    # With round numbers a packet and a timer often fall on one instant, and a microsecond picks the winner.
    for link in links:
        link["delay"] = f"{float(link['delay'].removesuffix('ms')) * random.uniform(0.8, 1.2):.3f}ms"
    if random.random() < 0.4:
        scenario["topology"]["links"].append({"between": ["s1", "s3"], "delay": "5ms"})
    for link in random.sample(links, random.randint(0, 2)):
        link |= _steady_feature(random)
    if has_chance := random.random() < 1 / 3:
        random.choice(links).update(_chancy_feature(random))
    if faults := [_fault(random, scenario, has_chance) for _ in range(random.choice([0, 1, 1, 2]))]:
        scenario["faults"] = faults
    if number >= FIRST_WITH_FLEET_TROUBLE:
        add_fleet_trouble(scenario, random)
    return scenario


def involves_chance(value):
    """Returns whether a link anywhere in a scenario draws random numbers."""
    if isinstance(value, list):
        return any(map(involves_chance, value))
    if not isinstance(value, dict):
        return False
    loss = value.get("loss", "0%")
    is_random = "bursty" in loss if isinstance(loss, dict) else loss not in ("0%", "100%")
    return (
        is_random
        or not {"jitter", "duplicate", "corrupt"}.isdisjoint(value)
        or any(map(involves_chance, value.values()))
    )
