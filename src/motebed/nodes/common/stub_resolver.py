"""Asks name servers for an address as glibc's resolver does. Simulated hosts use it in that one's place."""

import asyncio
import socket
from collections.abc import Sequence
from contextlib import closing, suppress
from random import Random
from typing import Any

import dns.exception
import dns.message
import dns.rdatatype

DNS_PORT = 53
_TIMEOUT = 5
_ATTEMPTS = 2


class _Exchange(asyncio.DatagramProtocol):
    def __init__(self, query: dns.message.Message) -> None:
        self.response: asyncio.Future[dns.message.Message | None] = asyncio.get_running_loop().create_future()
        self._query = query

    def datagram_received(self, data: bytes, addr: Any) -> None:
        with suppress(dns.exception.DNSException):
            if self._query.is_response(message := dns.message.from_wire(data)) and not self.response.done():
                self.response.set_result(message)

    def error_received(self, exc: Exception) -> None:
        if not self.response.done():
            self.response.set_result(None)


async def _ask(server: str, query: dns.message.Message, timeout: float) -> dns.message.Message | None:
    transport, exchange = await asyncio.get_running_loop().create_datagram_endpoint(
        lambda: _Exchange(query), remote_addr=(server, DNS_PORT)
    )
    with closing(transport), suppress(TimeoutError):
        transport.sendto(query.to_wire())
        return await asyncio.wait_for(exchange.response, timeout)
    return None


async def look_up(name: str, servers: Sequence[str], random: Random) -> str:
    """Returns a name's IPv4 address, or raises `socket.gaierror`. It keeps no answer."""
    unknown = socket.gaierror(socket.EAI_NONAME, "Name or service not known")
    try:
        query = dns.message.make_query(name, dns.rdatatype.A, id=random.getrandbits(16))
    except dns.exception.DNSException:
        raise unknown from None
    for _ in range(_ATTEMPTS):
        for number, server in enumerate(servers):
            timeout = (_TIMEOUT << number) // len(servers) if number else _TIMEOUT
            if (response := await _ask(server, query, timeout)) is None:
                continue
            if not response.answer:
                raise unknown
            return str(response.answer[0][0].address)
    raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
