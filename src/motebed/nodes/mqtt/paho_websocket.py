"""Carries a paho client's bytes in WebSocket frames. paho's own wrapper needs a socket that blocks."""

import asyncio
from typing import Any

from paho.mqtt.client import WebsocketConnectionError
from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.protocol import State
from websockets.typing import Origin, Subprotocol
from websockets.uri import WebSocketURI

from motebed.nodes.mqtt.paho_adapter import Client, Connection


class WebsocketConnection(Connection):
    """Is a `Connection` that opens with an HTTP upgrade, and then sends binary frames."""

    def __init__(self, client: Client) -> None:
        super().__init__(client)
        is_secure = client._ssl
        uri = WebSocketURI(is_secure, client.host, client.port, client._websocket_path, "")
        origin = Origin(f"{'https' if is_secure else 'http'}://{client.host}:{client.port}")
        self._framer = ClientProtocol(uri, origin=origin, subprotocols=[Subprotocol("mqtt")], max_size=None)
        self._answered = asyncio.Event()

    async def open(self) -> None:
        request = self._framer.connect()
        extra: Any = self._client._websocket_extra_headers or {}
        headers = dict(request.headers.raw_items())
        headers = extra(headers) if callable(extra) else headers | extra
        request.headers.clear()
        request.headers.update(headers)
        self._framer.send_request(request)
        self._flush()
        try:
            await self._answered.wait()
            if self._framer.state is not State.OPEN:
                raise WebsocketConnectionError(f"WebSocket handshake error: {self._framer.handshake_exc}")
        except (OSError, asyncio.CancelledError):
            self.close()
            raise

    def data_received(self, data: bytes) -> None:
        self._framer.receive_data(data)
        if self._framer.state is not State.CONNECTING or self._framer.handshake_exc:
            self._answered.set()
        for event in self._framer.events_received():
            if isinstance(event, Frame) and event.opcode in (Opcode.BINARY, Opcode.CONT):
                super().data_received(bytes(event.data))
        self._flush()
        if self._framer.state is not State.CONNECTING and self._framer.state is not State.OPEN:
            self.connection_lost(None)

    def connection_lost(self, exc: Exception | None) -> None:
        if not self._answered.is_set():
            self._framer.receive_eof()
            self._answered.set()
        super().connection_lost(exc)

    def send(self, data: bytes) -> int:
        if self._framer.state is State.OPEN:
            self._framer.send_binary(bytes(data))
            self._flush()
        return len(data)

    def _flush(self) -> None:
        for data in filter(None, self._framer.data_to_send()):
            super().send(data)
