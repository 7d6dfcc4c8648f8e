"""Implements `dns.server`, which stands for the caching resolver that devices ask.

It takes a name's address from the zone when it is first asked, and gives that same address until the TTL has
run out. So a `repoint` reaches even a client with no cache of its own only after up to one TTL.
"""

import asyncio
import math
from typing import Annotated, Any, NamedTuple, cast

import dns.exception
import dns.flags
import dns.message
import dns.rcode
import dns.rdatatype
import dns.rdtypes.IN.A
import dns.rrset

from motebed.nodes.common.peer_names import nodes_by_host
from motebed.nodes.common.stub_resolver import DNS_PORT
from motebed.nodes.node import Node
from motebed.nodes.role import Role
from motebed.settings import Settings, WholeSeconds, between, written
from motebed.topologies.graph import own_address


class DnsSettings(Settings):
    ttl: Annotated[WholeSeconds, between(0, 2**31 - 1, "at most 68 years")] = written(
        "60s", "How long an answer may be kept, by this server and by those that ask it."
    )


class _Entry(NamedTuple):
    node: str
    expires: float


class _Server(asyncio.DatagramProtocol):
    def __init__(self, node: Node, ttl: float) -> None:
        self._node = node
        self._ttl = ttl
        self._nodes = nodes_by_host(node.peers)
        self._cache: dict[str, _Entry] = {}

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        try:
            query = dns.message.from_wire(data)
            response = dns.message.make_response(query, recursion_available=True)
        except dns.exception.DNSException as error:
            self._node.log(f"{addr[0]} sent what is no query: {error}")
            return
        if len(query.question) != 1:
            response.set_rcode(dns.rcode.FORMERR)
        elif (name := query.question[0].name.to_text(omit_final_dot=True).lower()) not in self._nodes:
            self._node.log(f"{addr[0]} asked for {name}, which is no node")
            response.set_rcode(dns.rcode.NXDOMAIN)
        elif query.question[0].rdtype == dns.rdatatype.A:
            address, ttl = self._answer(name, addr[0])
            response.answer.append(dns.rrset.from_text(query.question[0].name, ttl, "IN", "A", address))
        self._transport.sendto(response.to_wire(), addr)

    def _answer(self, name: str, asker: str) -> tuple[str, int]:
        """Returns a name's address and what is left of its TTL, and records who was told."""
        node, now = self._node, self._node.clock.now()
        owner, present = node.behind(name) or (self._nodes[name],) * 2
        if name not in self._cache or self._cache[name].expires <= now:
            self._cache[name] = _Entry(present, now + self._ttl)
        entry = self._cache[name]
        ttl = math.floor(entry.expires - now + 1e-6)
        if client := self._nodes.get(own_address(asker)):
            node.log(f"told {client} that {name} is {entry.node}, for {ttl} s")
            node.ledger.note("resolved", name=name, thing=client, origin=owner, to=entry.node)
        return node.resolve(entry.node), ttl


async def run(node: Node, settings: DnsSettings) -> None:
    loop = asyncio.get_running_loop()
    await loop.create_datagram_endpoint(lambda: _Server(node, settings.ttl), local_addr=("0.0.0.0", DNS_PORT))
    await node.ready()
    await node.serve_forever()


ROLE = Role(
    "Answers for every node's `aliases`, which hosts then look up over the network.",
    DnsSettings,
    run,
    serves=True,
    serves_names=True,
)
