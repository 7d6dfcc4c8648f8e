from concurrent.futures import ThreadPoolExecutor

import pytest
from support.runs import CHECKOUT, ENGINES, run_scenario, tshark, write_scenario

DEVICES = {
    "close": "http.device, to: web, mode: close",
    "keep-alive": "http.device, to: web",
    "polled": "http.device, to: web, mode: polling, poll: 400ms",
    "frames": "websocket.device, to: sockets",
    **{f"qos{n}": f"mqtt.publisher, broker: broker, topic: t, qos: {n}" for n in range(3)},
    "sn": "mqttsn.device, gateway: gateway, topic: t, qos: 1",
    **{mode: f"aiocoap.device, to: server, mode: {mode}" for mode in ("con", "non", "observe")},
}
SIDE_BY_SIDE = """
duration: 8s
nodes:
  web: {role: http.server}
  sockets: {role: websocket.server}
  broker: {role: mqtt.broker}
  subscriber: {role: mqtt.subscriber, broker: broker, topic: t, qos: 2}
  gateway: {role: mqttsn.gateway, broker: broker}
  server: {role: aiocoap.server, patience: 1s}
""" + "".join(
    f"  {name}: {{role: {role}, every: 400ms, link: {{delay: 20ms}}}}\n" for name, role in DEVICES.items()
)


@pytest.mark.needs("emulation", "tshark")
def test_bytes_match_a_capture_and_simulation_comes_close(tmp_path):
    emulated = run_scenario("run", SIDE_BY_SIDE, tmp_path / "emu", "--pcap", "all").ran_through()
    simulated = run_scenario("sim", SIDE_BY_SIDE, tmp_path / "sim")
    for name in DEVICES:
        traffic = emulated.of_node(name)
        address = next(row["address"] for row in emulated.table("run-0001/nodes.csv") if row["node"] == name)
        capture = emulated.folder / f"run-0001/pcap/{name}.pcap"
        sizes = tshark(
            capture, "-Y", f"ip.src#1 == {address}", "-T", "fields", "-E", "occurrence=f", "-e", "ip.len"
        )
        assert len(sizes) == traffic["packets"], name
        assert sum(map(int, sizes)) == traffic["bytes"], name
        real, virtual = emulated.of_node(name), simulated.of_node(name)
        assert virtual["bytes_per_message"] == pytest.approx(real["bytes_per_message"], rel=0.15), name
        assert min(real["delivery_ratio"], virtual["delivery_ratio"]) >= 0.95, name


@pytest.mark.parametrize("engine", ENGINES)
def test_every_device_finds_its_restarted_server(engine, tmp_path):
    faults = "faults: [{at: 1s, crash: [web, sockets, server], for: 1s},"
    faults += " {at: 3s, crash: [polled, observe], for: 0.5s}]"
    results = run_scenario(engine, SIDE_BY_SIDE + faults, tmp_path, "--duration", "9s").ran_through()
    for name in DEVICES:
        assert results.of_node(name)["completion_time"] > 8, name
    assert results.of_node("close")["lost"] > 0


def test_the_stock_libraries_repeat_exactly_under_loss(tmp_path):
    write_scenario(tmp_path, SIDE_BY_SIDE.replace("delay: 20ms", "delay: 20ms, loss: 15%"), "lossy.yaml")
    runs = [
        run_scenario("sim", str(tmp_path / "lossy.yaml"), tmp_path / n, "--duration", "30s").ran_through()
        for n in "ab"
    ]
    assert runs[0].run["fingerprint"] == runs[1].run["fingerprint"]
    assert runs[0].of_node("non")["lost"] > 0 == runs[0].of_node("qos1")["lost"]


@pytest.mark.needs("emulation")
def test_the_lessons_hold_on_real_packets(tmp_path):
    def unmet(lesson):
        return run_scenario("run", f"lessons/{lesson}", tmp_path / lesson).ran_through().unmet()

    lessons = sorted(path.stem for path in (CHECKOUT / "experiments/lessons").iterdir())
    # They mostly wait.
    with ThreadPoolExecutor(2) as pool:
        assert dict(zip(lessons, pool.map(unmet, lessons), strict=True)) == {name: [] for name in lessons}
