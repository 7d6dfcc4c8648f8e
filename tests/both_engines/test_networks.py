import pytest
from support.runs import ENGINES, MOTEBED_WITH_PROGRAMS, run_scenario


@pytest.mark.parametrize("engine", ENGINES)
def test_a_full_mesh_delivers_everything_once(engine, tmp_path):
    nodes = [f"echo{n}: {{role: udp.echo, at: s{n}}}" for n in range(1, 6)] + [
        f"from{a}to{b}: {{role: udp.ping, at: s{a}, to: echo{b}, every: 200ms}}"
        for a in range(1, 6)
        for b in range(a, 6)
    ]
    scenario = f"duration: 2s\ntopology: {{mesh: 5, link: {{delay: 2ms}}}}\nnodes: {{{', '.join(nodes)}}}\n"
    results = run_scenario(engine, scenario, tmp_path).ran_through()
    for name in ("sent", "delivered", "acked"):
        assert results.metrics[name] == 150, name
    assert results.metrics["duplicates"] == 0
    # Each direction of each link carried one probe's packets: no flood, and no detour.
    assert [link["packets"] for link in results.records("link")] == [10] * 20


@pytest.mark.parametrize("engine", ENGINES)
def test_the_path_of_least_delay_wins_and_any_name_works(engine, tmp_path):
    scenario = """
        duration: 1s
        topology:
          switches: [edge1, core1, "no", a switch whose name is far too long for an interface]
          links:
            - {between: [edge1, core1], delay: 300ms}
            - {between: [edge1, no], delay: 10ms}
            - {between: [no, a switch whose name is far too long for an interface], delay: 10ms}
            - {between: [a switch whose name is far too long for an interface, core1], delay: 10ms}
        nodes:
          "../Küche; rm -rf $(x) 'é' 温度": {role: mqtt.broker, at: core1}
          010: {role: mqtt.subscriber, at: core1, broker: &b "../Küche; rm -rf $(x) 'é' 温度", topic: "t/+"}
          "=sensor #1+": {role: mqtt.publisher, at: edge1, broker: *b, topic: "t/{name}", every: 200ms}
        expect:
          - 010.delivered == 5
          - "=sensor #1+.latency_p50 < 200ms"
          - latency_p50 >= 30ms
    """
    results = run_scenario(engine, scenario, tmp_path).ran_through()
    assert results.unmet() == []
    assert results.table("run-0001/nodes.csv")[2]["node"] == "'=sensor #1+"
    assert all(log.parent.name == "nodes" for log in results.folder.rglob("*rm_*"))


@pytest.fixture(scope="module", params=ENGINES)
def programs(request, tmp_path_factory):
    scenario = """
        duration: 5s
        topology: {ring: 4, link: {delay: 2ms}}
        nodes:
          caller: {role: program, program: broadcast, at: s1}
          near: {role: program, program: listen_for_broadcasts, at: s1}
          far: {role: program, program: listen_for_broadcasts, at: s3, link: {delay: 5ms}}
          deaf: {role: program, program: listen_for_broadcasts, at: s2, link: {loss: 100%}}
          digests: {role: program, program: serve_digests, at: s2}
          uploader: {role: program, program: upload, peer: digests, at: s4, link: {rate: 2Mbit, queue: 10}}
          knocker: {role: program, program: knock, peer: digests, at: s4}
          coap: {role: program, program: serve_coap, at: s1}
          asker: {role: program, program: ask_coap, peer: coap, at: s3}
    """
    folder = tmp_path_factory.mktemp("programs")
    return run_scenario(request.param, scenario, folder, command=MOTEBED_WITH_PROGRAMS).ran_through()


def test_a_broadcast_reaches_each_host_once_over_its_own_link(programs):
    heard = sorted((record["node"], record["text"]) for record in programs.records("heard"))
    assert heard == [(node, text) for node in ("far", "near") for text in ("10.0.255.255", "255.255.255.255")]


def test_a_stream_arrives_whole_through_a_queue_that_overflows(programs):
    (uploaded,) = programs.records("uploaded")
    assert uploaded["intact"]
    assert uploaded["t"] > 300_000 * 8 / 2e6
    assert next(link for link in programs.records("link") if link["source"] == "uploader")["dropped"] > 0


def test_closed_ports_refuse(programs):
    errors = {record["protocol"]: record["error"] for record in programs.records("knocked")}
    assert errors == {"tcp": "ConnectionRefusedError", "udp": "ConnectionRefusedError"}


def test_unmodified_aiocoap_works(programs):
    assert [record["right"] for record in programs.records("answered")] == [True, True]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("program", "error"),
    [
        ("raise_at_start", "LookupError: no calibration table"),
        ("raise_in_callback", "KeyError: 'no such key'"),
        ("raise_in_forgotten_task", "ZeroDivisionError"),
    ],
)
def test_an_exception_in_a_node_ends_the_run_with_its_traceback(engine, program, error, tmp_path):
    scenario = (
        f"duration: 1s\nnodes: {{echo: {{role: udp.echo}}, buggy: {{role: program, program: {program}}}}}\n"
    )
    results = run_scenario(engine, scenario, tmp_path, command=MOTEBED_WITH_PROGRAMS)
    assert results.status == 3
    assert results.summary["verdict"] == "inconclusive"
    assert results.run["partial"] is True
    assert "node 'buggy' failed" in results.stderr
    assert error in results.stderr
    assert 'programs.py", line' in results.stderr
