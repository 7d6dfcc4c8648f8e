"""Derives the name by which programs look a node up."""

import re
import unicodedata


def host_name(node: str) -> str:
    """Returns a node's name without accents, and with a hyphen in place of what resolvers refuse."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", node) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", plain)[:63].strip("-.") or "node"


def check_host_name(name: str) -> str:
    """Returns the name, or raises ValueError if DNS and certificates could not hold it."""
    labels = name.split(".")
    if len(name) > 253 or not all(re.fullmatch(r"(?!-)[A-Za-z0-9_-]{1,63}(?<!-)", each) for each in labels):
        raise ValueError(f"{name!r} is no host name, such as mqtt.example.test")
    if labels[-1].isdigit():
        raise ValueError(f"{name!r} looks like an address. Give a host name, such as mqtt.example.test")
    return name
