"""Models Mosquitto 2.0.11, as Debian 12 patches it, down to the same MQTT bytes and log lines.

`Broker` does no I/O: it is handed the time and each connection's bytes, and `serve` puts it on an asyncio
loop. It cuts the bytes into packets (`_wire`) and gives each to a handler in `_connecting`, `_publishing` or
`_subscribing`. The handlers share a `Hub`, which holds the sessions, subscriptions, retained messages and
timers. A published message goes to the `Outbox` of each session that subscribes to it, which puts it in
flight, queues it or has no room; the session's `Connection` writes what is in flight. A message of QoS 2
first waits in its sender's `Inbox` for the PUBREL. A handler that meets a fault raises a `ClientError`,
which ends that connection with Mosquitto's log line.

It follows the program, not the standard: where the two part, a comment says so. A test plays
the same client scripts against both and compares what comes back.

A bridge (`_bridging`) is a session whose connection this broker opens itself.

Left out: MQTT 3.1 (refused in the CONNACK), $SYS statistics, $CONTROL, ACLs, WebSockets and enhanced
authentication.

Timers fire on time. The real program counts whole seconds and looks for silent clients only every few of
them, so it is up to 6 s or so later with a keepalive, and up to 1 s with its other timers.

One known difference besides: after a restart the real program sets aside a client's unreleased QoS 2
messages beyond the in-flight limit, and the model keeps them all ready for their PUBREL.
"""

from ._broker import Broker
from ._server import serve, serve_on_node

__all__ = ["Broker", "serve", "serve_on_node"]
