"""Each parser, with sound input to start from and what must hold for any input."""

import math
import tempfile
from contextlib import suppress
from pathlib import Path
from random import Random

from support.broker_model import packets as mqtt
from support.broker_model.conversation import conversation
from support.broker_model.model import Model
from support.link_files import MAP, TRACE
from support.runs import CHECKOUT
from support.tracking import BROKER, Bench
from websockets.frames import Frame, Opcode

from motebed.errors import BadInput
from motebed.nodes.coap import message as coap
from motebed.nodes.mqtt.broker_log import BrokerLog
from motebed.nodes.mqtt.mosquitto.config import MosquittoConfig
from motebed.nodes.mqttsn import packets as sn
from motebed.nodes.tracking.packets import FrameReader
from motebed.quantities import RATE, SHARE, SIZE, TIME
from motebed.scenario.loader import load_study
from motebed.scenario.reading.conditions import holds
from motebed.scenario.reading.expressions import calculate
from motebed.topologies.link import Pipe, Profile
from motebed.topologies.traces import read_trace
from motebed.user_files import UserFile

PARAMS = {"loss": "5%", "delay": "20ms", "n": "6", "mu": "2.5", "method": "coap", "fast": "true"}
ON_A_MAP = b"duration: 1s\ntopology: map.graphml\nnodes: {echo: {role: udp.echo, at: Null Island}}"
TARGETS = {}


def target(*examples):
    def register(check):
        TARGETS[check.__name__] = check, [e.encode() if isinstance(e, str) else e for e in examples]
        return check

    return register


def load(scenario, **beside):
    """Only a message that names its file counts as a refusal."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in {"scenario.yaml": scenario, **beside}.items():
            Path(folder, name).write_bytes(content)
        try:
            return load_study(Path(folder, "scenario.yaml"))
        except BadInput as error:
            if error.place is None or not Path(error.place.source).is_file():
                raise
            return None


@target("1.5e-3 s", "20MS", "0.5%", "250kbit/s", "4KiB", "7µs")
def quantity(data):
    for dimension in (TIME, SHARE, RATE, SIZE):
        with suppress(ValueError):
            assert 0 <= dimension.parse(data.decode(errors="replace")) < math.inf


@target("1/(0.06*mu) - n**2 // 3 % 2", "max(abs(-n), ceil(mu), sqrt(2), min(floor(1e3), round(+mu)))")
def arithmetic(data):
    with suppress(ValueError):
        assert math.isfinite(float(calculate(data.decode(errors="replace"), PARAMS)))


@target("1% < $loss <= 5% and not (delay > 1.5s or n % 2 == 1)", "method not in ['a', \"b\"] or fast != true")
def condition(data):
    with suppress(ValueError):
        assert isinstance(holds(data.decode(errors="replace"), PARAMS), bool)


@target(
    TRACE,
    'Drive\n# note\nTime;"Delay_ms";jitter\n12:00:00;20,5;1 ms\n12:00:01.5;;2ms\n',
    "time\trate\n[s]\t[kbit]\n0\t8\n1\t0\n".encode("utf-16"),
    "0\n10\n10\n50\n",
    ",date,time,rtt_ms,loss_pct\n0,5/1/2024,11:59:59 PM,NaN,1\n1,5/2/2024,12:00:00 AM,40,\n",
    "# timestamp latency_ms\n1700000000000 4\n1700000001000 timeout\n",
    *(path.read_bytes() for path in sorted(CHECKOUT.glob("tests/topologies/samples/[pi]*"))),
)
def trace(data):
    with suppress(BadInput):
        pipe = Pipe(Profile(**read_trace(UserFile(Path("trace.csv"), data))), Random(1))
        assert all(0 <= (pipe.transit(now, 100) or 0) < math.inf for now in (0, 1, 2, 1e6))


@target(MAP)
def graphml(data):
    if study := load(ON_A_MAP, **{"map.graphml": data}):
        assert all(0 <= trunk.up.delay.typical < 0.11 for trunk in study.plans[0].network.trunks)


@target(
    'graph [ directed 1 node [ id 0 label "Null Island" ] node [ id 1 label "&#252;" graphics [ x 1 ] ]\n'
    'edge [ source 0 target 1 delay "5ms" bw_mbps 1.5 ] edge [ source 1 target 0 label "loss 1%, 2ms" ] ]'
)
def gml(data):
    if study := load(ON_A_MAP, **{"map.graphml": data}):
        assert all(0 <= trunk.up.delay.typical < math.inf for trunk in study.plans[0].network.trunks)


@target(*(path.read_bytes() for path in sorted(CHECKOUT.glob("experiments/*.yaml"))))
def scenario(data):
    if study := load(data):
        assert study.plans


@target(*(b"".join(conversation(v5)) for v5 in (False, True)))
def mqtt_broker(data):
    model = Model(MosquittoConfig(max_inflight_messages=1, persistence=True, log_packets=True))
    bystander = model.client(mqtt.connect("bystander", keepalive=0), mqtt.subscribe(("#", 2)))
    # The second time, it meets the session and the retained messages that it left.
    for now in (4, 1000):
        model.client(data)
        model.run_until(now)
    assert b"bystander" in data or bystander.exchange()[-1] == mqtt.PINGRESP
    model.stop()
    model.start()
    reader = BrokerLog()
    for line in model.log:
        reader.read(line)


@target(
    sn.Connect(sn.WILL, 1, 60, b"thing").encode(),
    sn.Publish(sn.qos_flags(1), 5, 6, b"reading").encode(),
    sn.Subscribe(sn.SHORT_TOPIC, 1, b"ab").encode(),
)
def mqttsn_packet(data):
    try:
        packet = sn.decode(data)
    except sn.MalformedError:
        return
    assert sn.decode(packet.encode()) == packet


@target(bytes.fromhex("42011234 abcd 60 5161 1132 33713d31 d107 61 ff 7b7d"))
def coap_message(data):
    try:
        message = coap.decode(data)
    except coap.MalformedError:
        return
    assert coap.decode(message.encode()).opt == message.opt


def _tracked_connection(opening, data):
    bench = Bench(it={"json": "seq"})
    connection = bench.connect("it").send(opening)
    connection.send(data[: len(data) // 2]).send(data[len(data) // 2 :]).get(data)
    assert all(sent["topic"] for sent in bench.finish().records("sent"))
    assert len(bench.records("acknowledged")) <= len(bench.records("sent"))


@target(*(b"".join(conversation(v5)) for v5 in (False, True)))
def tracked_mqtt(data):
    _tracked_connection(b"", data)


@target(b"".join(Frame(Opcode.BINARY, each).serialize(mask=False) for each in conversation(True)))
def tracked_websocket(data):
    opening = b"GET / HTTP/1.1\r\nSec-WebSocket-Protocol: mqtt\r\n\r\n"
    _tracked_connection(opening, data)
    bench = Bench(it={"wire": True})
    bench.connect("it").send(opening).get(b"HTTP/1.1 101\r\n\r\n", data)
    assert bench.finish().records("sent") == []


@target(
    b"||".join(
        each.encode()
        for each in (
            sn.Connect(0, 1, 60, b"thing"),
            sn.Register(0, 6, b"t"),
            sn.Regack(5, 6, 0),
            sn.Subscribe(0, 7, b"t"),
            sn.Suback(0, 5, 7, 0),
            sn.Publish(sn.qos_flags(1), 5, 8, b'{"seq": 1}'),
            sn.Puback(5, 8, 0),
        )
    ),
    bytes.fromhex("42031234 abcd d10e08 ff 7b7d 7c7c 625f1234 abcd 7c7c 42031235 abcd d10e10 ff 7b7d"),
)
def tracked_datagrams(data):
    bench = Bench(it={"json": "seq"})
    for datagram in data.split(b"||"):
        for is_outgoing in (True, False):
            bench.packet("it", "udp", is_outgoing, BROKER, 5683, 9, datagram)
    assert len(bench.finish().records("sent")) <= len(data.split(b"||"))


@target(
    bytes(12)
    + bytes.fromhex("0800 45000029 0001 0000 4006 0000 0a000001 0a000002 0001 0002")
    + bytes(8)
    + b"P\x18"
    + bytes(7),
    bytes(12) + bytes.fromhex("0800 4500001d 0001 2000 4011 0000 0a000001 0a000002 0001 0002 0009 0000 61"),
)
def tracked_frame(data):
    reader = FrameReader()
    for is_outgoing in (True, False, False):
        packet = reader.read(data, is_outgoing=is_outgoing)
        assert packet is None or len(packet.data) < len(data)
