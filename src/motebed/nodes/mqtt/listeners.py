"""Names what a broker's listeners speak, and reads them from a mosquitto.conf."""

from collections.abc import Iterable

from motebed.nodes.control_plane import Listener

PLAIN = "MQTT"
OVER_TLS = "MQTT over TLS"
_KINDS = {
    (False, False): PLAIN,
    (False, True): OVER_TLS,
    (True, False): "WebSocket",
    (True, True): "WebSocket over TLS",
}


def listeners_in(lines: Iterable[tuple[str, str]], default_port: int) -> list[Listener]:
    """Returns the TCP listeners of a mosquitto.conf. One that names none gets `default_port`."""
    sections: list[dict[str, str]] = [{}]
    for key, value in lines:
        if key == "listener":
            sections.append({"port": value})
        else:
            # What comes before the first `listener` is about the default listener, as `port` always is.
            sections[0 if key == "port" else -1][key] = value
    if len(sections) == 1:
        sections[0].setdefault("port", str(default_port))
    found: dict[int, Listener] = {}
    for keys in sections:
        number = keys.get("port", "0").split()[0]
        if number.isdecimal() and (port := int(number)):
            kind = _KINDS[keys.get("protocol") == "websockets", "certfile" in keys or "psk_hint" in keys]
            found[port] = Listener(port, kind)
    return list(found.values())
