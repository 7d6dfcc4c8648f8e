"""Programs that say what their sockets see."""

import asyncio
import socket
from contextlib import suppress

PORT = 9000


class _Mirror(asyncio.DatagramProtocol):
    def connection_made(self, transport):
        self.transport = transport

    def datagram_received(self, data, addr):
        self.transport.sendto(f"{addr[0]} {addr[1]}".encode(), addr)


class _Inbox(asyncio.DatagramProtocol):
    def __init__(self):
        self.queue = asyncio.Queue()

    def datagram_received(self, data, addr):
        self.queue.put_nowait(data.split())


async def hub(node):
    async def echo(reader, writer):
        peer = writer.get_extra_info("peername")[0]
        try:
            while data := await reader.read(99):
                writer.write(data)
        except ConnectionResetError:
            node.log(f"reset by {peer}")

    await asyncio.get_running_loop().create_datagram_endpoint(_Mirror, local_addr=("0.0.0.0", PORT))
    await asyncio.start_server(echo, "0.0.0.0", PORT)
    await node.ready()
    await node.serve_forever()


async def _ask(reader, writer, patience):
    writer.write(b"?")
    try:
        return "answered" if await asyncio.wait_for(reader.read(1), patience) else "closed"
    except TimeoutError:
        return "silent"
    except ConnectionResetError:
        return "reset"


async def asker(node, gaps: list[float], udp: bool = True, patience: float = 1.0):
    """Asks after each gap, and from the second on says what has changed."""
    address, seen = (node.resolve("hub"), PORT), None
    transport, inbox = await asyncio.get_running_loop().create_datagram_endpoint(_Inbox, remote_addr=address)
    reader, writer = await asyncio.open_connection(*address)
    for number, gap in enumerate(gaps):
        await asyncio.sleep(gap)
        if udp:
            transport.sendto(b"?")
            before, seen = seen, await inbox.queue.get()
            if before:
                words = ("same" if a == b else "new" for a, b in zip(before, seen, strict=True))
                node.log("udp {} address, {} port".format(*words))
        outcome = await _ask(reader, writer, patience)
        if number:
            node.log(f"tcp {outcome}")
    await node.serve_forever()


async def waiter(node):
    reader, writer = await asyncio.open_connection(node.resolve("hub"), PORT)
    node.log("connected")
    with suppress(OSError):
        await reader.read()
    node.log("ended")
    writer.close()


async def resolver(node, times: list[float]):
    for time in times:
        await node.clock.until(time)
        try:
            found = await asyncio.get_running_loop().getaddrinfo(
                "hub.example.test", 80, family=socket.AF_INET
            )
            node.log(found[0][4][0])
        except socket.gaierror as error:
            node.log("EAI_AGAIN" if error.errno == socket.EAI_AGAIN else repr(error))
