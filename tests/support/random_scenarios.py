"""Seeded scenarios of every protocol, as dicts. Senders' names start with `tx`, and receivers' with `rx`."""

DURATION = 12


def _every(random):
    return random.choice(["100ms", "250ms", "700ms", {"exponential": "300ms"}])


def _client(random, broker):
    return {
        "broker": broker,
        "qos": random.choice([0, 1, 1, 2]),
        "clean_session": random.random() < 0.5,
        "keepalive": random.choice(["1s", "2s", "60s"]),
        "version": random.choice(["3.1.1", "5"]),
    }


def _mqtt_clients(random, senders_at, receivers_at):
    nodes = {}
    for n in range(random.randint(1, 3)):
        client = _client(random, random.choice(senders_at))
        nodes[f"tx{n}"] = {"role": "mqtt.publisher", "topic": f"t/{n % 2}", "every": _every(random), **client}
    for n in range(random.randint(1, 3)):
        topic = random.choice(["t/0", "t/1"]) if n else "t/#"
        nodes[f"rx{n}"] = {
            "role": "mqtt.subscriber",
            "topic": topic,
            **_client(random, random.choice(receivers_at)),
        }
    return nodes


def mqtt(random):
    broker = {"role": "mqtt.broker", "persistence": random.random() < 0.3}
    return {"nodes": {"broker": broker, **_mqtt_clients(random, ["broker"], ["broker"])}}


def failover(random):
    brokers = {name: {"role": "mqtt.broker"} for name in ("broker", "standby")}
    homes = random.choice([["broker"], ["broker", "standby"]])
    controller = {"heartbeat": "250ms", "misses": 3, "failback": random.random() < 0.5}
    return {"controller": controller, "nodes": brokers | _mqtt_clients(random, homes, homes)}


def overlay(random):
    brokers = {
        "broker": {"role": "mqtt.broker", "neighbours": "middle"},
        "middle": {"role": "mqtt.broker", "neighbours": "far"},
        "far": {"role": "mqtt.broker"},
    }
    return {"nodes": brokers | _mqtt_clients(random, ["broker"], ["far", "middle"])}


def mqttsn(random):
    def device():
        lasts = random.random() < 0.5
        settings = {"qos": random.choice([0, 1, 2]), "clean_session": not lasts, "retry": "500ms"}
        return {
            "role": "mqttsn.device",
            "gateway": "gateway",
            "keepalive": random.choice(["2s", "60s"]),
            **settings,
        }

    mode = random.choice(["transparent", "aggregating"])
    return {
        "nodes": {
            "broker": {"role": "mqtt.broker"},
            "gateway": {"role": "mqttsn.gateway", "broker": "broker", "mode": mode},
            "tx0": {**device(), "topic": "t/0", "every": _every(random)},
            "rx0": {"role": "mqtt.subscriber", "topic": "t/#", **_client(random, "broker")},
            "rx1": {**device(), "subscribe": "t/0"},
        }
    }


def coap(random):
    nodes = {"rx0": {"role": "coap.server"}}
    device = {
        "role": "coap.device",
        "to": "rx0",
        "every": _every(random),
        "confirmable": random.random() < 0.5,
    }
    if random.random() < 0.5:
        nodes["gateway"], device["via"] = {"role": "coap.gateway", "server": "rx0"}, "gateway"
    return {"nodes": nodes | {"tx0": device}}


def _reporting(random, kind, modes):
    device = {"role": f"{kind}.device", "to": "rx0", "every": _every(random)}
    mode = {"mode": random.choice(modes)} if modes else {}
    return {"nodes": {"rx0": {"role": f"{kind}.server"}, "tx0": device | mode}}


def aiocoap(random):
    return _reporting(random, "aiocoap", ["con", "non", "observe"])


def http(random):
    return _reporting(random, "http", ["keep-alive", "close", "polling"])


def websocket(random):
    return _reporting(random, "websocket", [])


def ping(random):
    return {
        "nodes": {
            "rx0": {"role": "udp.echo"},
            "tx0": {"role": "udp.ping", "to": "rx0", "every": _every(random)},
        }
    }


def proxy(random):
    wish = {"sensor": "sensor", "pmin": "1s", "pmax": "2s"}
    return {
        "nodes": {
            "sensor": {"role": "coap.sensor", "every": "500ms"},
            "tx0": {"role": "coap.proxy"},
            "rx0": {"role": "coap.observer", "proxy": "tx0", "observe": [wish]},
        }
    }


def smartspace(random):
    strategy = random.choice(["passive", "aimd", "hybrid"])
    return {
        "nodes": {
            "broker": {"role": "smartspace.broker"},
            "tx0": {"role": "smartspace.sensor", "broker": "broker", "every": _every(random)},
            "rx0": {"role": "smartspace.client", "broker": "broker", "watch": "tx0", "strategy": strategy},
        }
    }


FAMILIES = [mqtt, failover, overlay, mqttsn, coap, aiocoap, http, websocket, ping, proxy, smartspace]


def plain(family, random):
    """Returns a scenario in which nothing goes wrong, on three switches with the receivers on the last."""
    scenario = family(random) | {"duration": f"{DURATION}s", "seed": random.randint(1, 10**6)}
    pairs = [["s1", "s2"], ["s2", "s3"]]
    scenario["topology"] = {"switches": ["s1", "s2", "s3"], "links": [{"between": pair} for pair in pairs]}
    for name, node in scenario["nodes"].items():
        node["at"] = "s3" if name.startswith("rx") else "s1" if name.startswith("tx") else "s2"
        node["link"] = {"delay": random.choice(["1ms", "20ms", "80ms"])}
    return scenario


def troubled(family, random):
    """Returns one with lossy or slow links, small queues and up to four faults."""
    scenario = plain(family, random) | {"warmup": random.choice(["0s", "0s", "1s"])}
    scenario["drain"] = random.choice(["1s", "5s", "5s", "20s"])
    nodes = scenario["nodes"]
    if random.random() < 0.4:
        scenario["topology"]["links"].append({"between": ["s1", "s3"], "delay": "5ms"})
    for node in nodes.values():
        if random.random() < 0.25:
            node["link"] |= random.choice([{"loss": "5%"}, {"loss": "20%"}, {"rate": "8kbit", "queue": 3}])
        if node["role"] == "mqtt.broker" and random.random() < 0.3:
            node["max_queued"] = 5
    scenario["faults"] = [_fault(random, list(nodes)) for _ in range(random.randint(1, 4))]
    return scenario


def _fault(random, nodes):
    fault = {"at": f"{random.uniform(0.5, DURATION - 1):.3f}s"}
    if random.random() < 0.8:
        fault["for"] = f"{random.uniform(0.2, 4):.3f}s"
    node = random.choice(nodes)
    kinds = [{kind: node} for kind in ("crash", "crash", "stop", "freeze", "restart", "cut", "cut")]
    kinds += [
        {"cut": random.choice([["s1", "s2"], ["s2", "s3"]])},
        {random.choice(["crash", "freeze"]): "s2"},
        {"degrade": node, "link": {"loss": random.choice(["50%", "100%"])}},
        {"flap": node, "every": "1s"},
    ]
    return fault | random.choice(kinds)
