"""Adds to a generated scenario one or two of the troubles that fleets meet."""

CLIENT_ROLES = ".device", ".publisher", ".subscriber", ".observer", ".ping", ".client"
SERVER_KEYS = "gateway", "broker", "to"


def _clients(scenario):
    return [name for name, node in scenario["nodes"].items() if node["role"].endswith(CLIENT_ROLES)]


def _add(scenario, random, is_lasting=True, **fault):
    timing = {"at": f"{random.uniform(1, 8):.3f}s"}
    if is_lasting:
        timing["for"] = f"{random.uniform(0.3, 3):.3f}s"
    scenario.setdefault("faults", []).append(timing | fault)


def _link(scenario, random, names=None):
    return scenario["nodes"][random.choice(names or list(scenario["nodes"]))]["link"]


def _idle_nat(scenario, random):
    nat = {"idle": random.choice(["0.43s", "1.7s", "30s"]), "reset": random.random() < 0.3}
    _link(scenario, random, _clients(scenario))["nat"] = nat


def _rebind(scenario, random):
    name = random.choice(_clients(scenario) or list(scenario["nodes"]))
    scenario["nodes"][name]["link"].setdefault("nat", {"reset": random.random() < 0.3})
    _add(scenario, random, False, rebind=name)


def _power_off(scenario, random):
    _add(scenario, random, random.random() < 0.9, power_off=random.choice(list(scenario["nodes"])))


def _reset(scenario, random):
    _add(scenario, random, random.random() < 0.3, reset=random.choice(list(scenario["nodes"])))


def _tunnel(scenario, random):
    for node in scenario["nodes"].values():
        if "every" in node and node["role"].endswith((".device", ".publisher", ".ping")):
            node |= {"size": random.choice(["700B", "1000B"]), "every": "700ms"}
    values = {"mtu": "600B", "icmp": random.random() < 0.6}
    if random.random() < 0.5:
        _link(scenario, random).update(values)
    else:
        _add(scenario, random, degrade=["s1", "s2"], link=values)


def _noise(scenario, random):
    _link(scenario, random)[random.choice(["duplicate", "corrupt"])] = "10%"


def _storm(scenario, random):
    name = random.choice([name for name in scenario["nodes"] if name not in _clients(scenario)])
    scenario["nodes"][name]["accept_rate"] = "1/700ms"
    _add(scenario, random, crash=name)


def _recurring(scenario, random):
    kind, name = random.choice(["crash", "cut", "power_off"]), random.choice(list(scenario["nodes"]))
    scenario.setdefault("faults", []).append({kind: name, "mtbf": "4s", "mttr": "700ms", "for": "9s"})


def _dns(scenario, random):
    nodes = scenario["nodes"]
    client = nodes[random.choice(_clients(scenario) or list(nodes))]
    key = next((key for key in SERVER_KEYS if client.get(key) in nodes), None)
    if key is None or "dns" in nodes:
        return
    server = client[key]
    nodes["dns"] = {"role": "dns.server", "ttl": "2s", "at": "s2", "link": {"delay": "3.1ms"}}
    nodes["spare"] = {
        k: v for k, v in nodes[server].items() if k not in ("neighbours", "routing", "commands")
    }
    nodes[server]["aliases"] = "hub.example.test"
    for name in _clients(scenario):
        if nodes[name].get(key) == server:
            nodes[name][key] = "hub.example.test"
    _add(scenario, random, random.random() < 0.5, crash=server)
    if random.random() < 0.5:
        _add(scenario, random, False, repoint="hub.example.test", to="spare")
    else:
        _add(scenario, random, **{random.choice(["crash", "freeze"]): "dns"})


def add_fleet_trouble(scenario, random):
    troubles = [_idle_nat, _rebind, _power_off, _reset, _tunnel, _noise, _storm, _recurring, _dns]
    for trouble in random.sample(troubles, random.choice([1, 1, 2])):
        trouble(scenario, random)
