import pytest
from support.runs import PROGRAMS, run_scenario, tshark

from motebed.nodes.coap import gacoap


@pytest.mark.needs("emulation", "libcoap", "mosquitto-clients", "tshark")
def test_stock_programs_understand_us(tmp_path):
    scenario = f"""
        duration: 4s
        drain: 1s
        nodes:
          server: {{role: coap.server}}
          gateway: {{role: coap.gateway, server: server}}
          device: {{role: coap.device, count: 2, to: server, via: gateway, method: gacoap, every: 300ms}}
          libcoap: {{role: command, command: "coap-client-notls -m put -e from-libcoap coap://gateway/a"}}
          aiocoap: {{role: command, start: 1s, command: "{PROGRAMS}/aiocoap-client coap://gateway/a"}}
          broker: {{role: mqtt.broker}}
          logger: {{role: command, command: "mosquitto_sub -h broker -t farm/# -F %t -d",
            ready: {{log: SUBACK}}}}
          bridge: {{role: mqttsn.gateway, broker: broker}}
          mote:
            {{role: mqttsn.device, gateway: bridge, topic: farm/rain, subscribe: farm/rain, qos: 2,
              messages: 5,
             every: 300ms, will: {{topic: gone}}}}
    """
    results = run_scenario("run", scenario, tmp_path, "--pcap", "gateway", "--pcap", "bridge").ran_through()
    assert any("from-libcoap" in line for _, line in results.log("aiocoap"))
    assert [line for _, line in results.log("logger")].count("farm/rain") == 5
    assert results.metrics["lost"] == 0
    for node in ("gateway", "bridge"):
        capture = results.folder / f"run-0001/pcap/{node}.pcap"
        ports = "-d", "udp.port==1883,mqttsn", "-d", f"udp.port=={gacoap.BROADCAST_PORT},coap"
        assert len(tshark(capture, *ports, "-Y", "coap || mqttsn")) == len(tshark(capture, "-Y", "udp")) > 30
        assert tshark(capture, *ports, "-Y", "_ws.malformed || _ws.expert.severity == error") == []
