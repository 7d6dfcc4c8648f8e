"""Builds our flows, rewrites and nudges as OpenFlow 1.3 messages.

A packet passes four tables: 0 is left to the user's own apps, 1 rewrites, 2 watches and 3 forwards.
"""

from typing import Any

from os_ken.lib.packet import ethernet, ipv4, packet, tcp
from os_ken.ofproto import ether, inet, ofproto_v1_3
from os_ken.ofproto import ofproto_v1_3_parser as parser

from motebed.controller.network.flows import Flow
from motebed.controller.network.rewrites import Rewrite
from motebed.topologies.graph import Host, own_address

USER_TABLE, REWRITE_TABLE, WATCH_TABLE, FORWARD_TABLE = range(4)


def _apply(actions: list[Any]) -> Any:
    return parser.OFPInstructionActions(ofproto_v1_3.OFPIT_APPLY_ACTIONS, actions)


def _masked(pattern: str) -> str | tuple[str, ...]:
    return tuple(pattern.split("/")) if "/" in pattern else pattern


def pass_on(datapath: Any, table: int) -> Any:
    """Returns the rule that sends whatever else reaches this table on to the next."""
    return parser.OFPFlowMod(
        datapath, table_id=table, priority=0, instructions=[parser.OFPInstructionGotoTable(table + 1)]
    )


def forward(datapath: Any, flow: Flow) -> Any:
    actions = [parser.OFPActionSetField(eth_dst=flow.set_mac)] if flow.set_mac else []
    actions += [parser.OFPActionOutput(port) for port in flow.ports]
    match = parser.OFPMatch(eth_type=ether.ETH_TYPE_IP, ipv4_dst=_masked(flow.destination))
    return parser.OFPFlowMod(datapath, table_id=FORWARD_TABLE, match=match, instructions=[_apply(actions)])


def watch_handshakes(datapath: Any, broker: Host, port: int) -> Any:
    """Returns the rule that copies each of the broker's SYN-ACKs to the controller."""
    flags = tcp.TCP_SYN | tcp.TCP_ACK
    match = parser.OFPMatch(
        eth_type=ether.ETH_TYPE_IP,
        ip_proto=inet.IPPROTO_TCP,
        ipv4_src=broker.address,
        tcp_src=port,
        tcp_flags=(flags, flags),
    )
    copy = parser.OFPActionOutput(ofproto_v1_3.OFPP_CONTROLLER, ofproto_v1_3.OFPCML_NO_BUFFER)
    instructions = [_apply([copy]), parser.OFPInstructionGotoTable(FORWARD_TABLE)]
    return parser.OFPFlowMod(datapath, table_id=WATCH_TABLE, match=match, instructions=instructions)


def read_handshake(frame: bytes) -> tuple[str, str, int]:
    """Returns the broker's address, the thing's address and the thing's port from a SYN-ACK."""
    layers = packet.Packet(frame)
    addresses = layers.get_protocol(ipv4.ipv4)
    return addresses.src, own_address(addresses.dst), layers.get_protocol(tcp.tcp).dst_port


def _port_field(rewrite: Rewrite) -> str:
    return "tcp_src" if rewrite.is_reply else "tcp_dst"


def _match(rewrite: Rewrite) -> Any:
    return parser.OFPMatch(
        eth_type=ether.ETH_TYPE_IP,
        ip_proto=inet.IPPROTO_TCP,
        ipv4_src=_masked(rewrite.source),
        ipv4_dst=rewrite.destination,
        **{_port_field(rewrite): rewrite.port},
    )


def add_rewrite(datapath: Any, rewrite: Rewrite) -> Any:
    fields = {
        "ipv4_src": rewrite.new_source,
        "ipv4_dst": rewrite.new_destination,
        _port_field(rewrite): rewrite.new_port,
    }
    actions = [parser.OFPActionSetField(**{name: value}) for name, value in fields.items()]
    instructions = [_apply(actions), parser.OFPInstructionGotoTable(WATCH_TABLE)]
    return parser.OFPFlowMod(
        datapath, table_id=REWRITE_TABLE, match=_match(rewrite), instructions=instructions
    )


def remove_rewrite(datapath: Any, rewrite: Rewrite) -> Any:
    return parser.OFPFlowMod(
        datapath,
        table_id=REWRITE_TABLE,
        command=ofproto_v1_3.OFPFC_DELETE_STRICT,
        out_port=ofproto_v1_3.OFPP_ANY,
        out_group=ofproto_v1_3.OFPG_ANY,
        match=_match(rewrite),
    )


def nudge(datapath: Any, origin: Host, origin_port: int, thing: Host, thing_port: int, port: int) -> Any:
    """Returns the message that sends a thing a stray TCP segment, as if from its origin.

    Its numbers are almost surely outside the window, and such a segment is dropped but answered.
    It carries one byte, as a keep-alive may (RFC 1122, 4.2.3.6): Linux answers bare ones only twice a second.
    """
    frame = packet.Packet()
    frame.add_protocol(ethernet.ethernet(dst=thing.mac, src=origin.mac))
    frame.add_protocol(ipv4.ipv4(src=origin.address, dst=thing.address, proto=inet.IPPROTO_TCP))
    frame.add_protocol(tcp.tcp(src_port=origin_port, dst_port=thing_port, bits=tcp.TCP_ACK, window_size=1))
    frame.add_protocol(b"\0")
    frame.serialize()
    return parser.OFPPacketOut(
        datapath,
        buffer_id=ofproto_v1_3.OFP_NO_BUFFER,
        in_port=ofproto_v1_3.OFPP_CONTROLLER,
        actions=[parser.OFPActionOutput(port)],
        data=frame.data,
    )
