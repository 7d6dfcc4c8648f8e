"""Derives the name by which programs look a node up."""

import re
import unicodedata


def host_name(node: str) -> str:
    """Returns a node's name without accents, and with a hyphen in place of what resolvers refuse."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", node) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", plain)[:63].strip("-.") or "node"
