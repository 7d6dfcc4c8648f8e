"""Finds what a user may have meant by an unknown word. A list of the choices is better than a wrong guess."""

import re
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher

_MOST_GUESSES = 3
_WORD = re.compile(r"[A-Z]?[^\W_A-Z]+|[A-Z]+(?![a-z])")
_OTHER_WORDS = {
    "accept_rate": "max_connections connection_rate rate_limit",
    "at": "time start after when switch",
    "broker": "server host to target",
    "corrupt": "corruption damage",
    "count": "replicas instances copies number num",
    "crash": "kill",
    "cut": "disconnect",
    "delay": "latency",
    "down": "download downlink downstream",
    "duration": "time length runtime",
    "every": "interval period frequency rate",
    "expect": "assert asserts assertions checks expectations",
    "exponential": "poisson",
    "faults": "events failures chaos",
    "for": "duration length lasts",
    "freeze": "pause hang",
    "gateway": "to server host target",
    "idle": "timeout idle_timeout ttl",
    "link": "network",
    "loss": "drop packet_loss loss_rate",
    "messages": "limit",
    "nodes": "hosts devices services",
    "params": "parameters variables vars",
    "power_off": "poweroff shutdown unplug",
    "rate": "bandwidth bw speed throughput bitrate",
    "repeat": "repetitions runs",
    "restart": "reboot",
    "role": "type kind",
    "server": "to host target",
    "share": "fraction percent percentage",
    "size": "bytes payload_size message_size",
    "to": "server host target destination",
    "topology": "network",
    "trace": "file csv",
    "up": "upload uplink upstream",
}
"""By key, what other tools call it."""


def nearest(word: str, choices: Iterable[str]) -> list[str]:
    """Returns the few choices that a word may be a slip for, or none if no choice stands out."""
    parts = _parts(word)
    scores = {choice: _likeness(parts, _parts(choice)) for choice in choices if choice != word}
    best = max(scores.values(), default=0)
    found = [choice for choice, score in scores.items() if score == best]
    return found if best and len(found) <= _MOST_GUESSES else []


def keys_meant_by(word: str, keys: Collection[str]) -> list[str]:
    """Returns the keys that a word is another name for, or else those that it may be a slip for."""
    known = [key for key in keys if word.casefold() in _OTHER_WORDS.get(key, "").split()]
    return known or nearest(word, keys)


def _parts(name: str) -> list[str]:
    return [part.casefold() for part in _WORD.findall(name)] or [name]


def _likeness(given: list[str], choice: list[str]) -> float:
    """Returns 0 for names that are not alike, and more for a better guess.

    Only the words that differ are compared, or `max_delay` would pass for a slip of `min_delay`.
    """
    if "".join(given) == "".join(choice) or sorted(given) == sorted(choice):
        return 4
    if _is_one_slip("".join(given), "".join(choice)):
        return 3.5 if len(given) == len(choice) else 3
    own = "".join(part for part in given if part not in choice)
    other = "".join(part for part in choice if part not in given)
    shared = set(given) & set(choice)
    if not own:
        return 2
    if len(own) >= 3 and (other.startswith(own) or any(_is_one_slip(own, part) for part in choice)):
        return 1 + len(shared) / len(choice) / 2
    matcher, least = SequenceMatcher(None, own, other), 0.65 if shared or own[:3] == other[:3] else 0.75
    if matcher.real_quick_ratio() < least or matcher.ratio() < least:
        return 0
    return (matcher.ratio() + bool(shared)) / 2


def _is_one_slip(first: str, second: str) -> bool:
    """Says whether one letter is added, left out or changed, or two have swapped places."""
    if not first or abs(len(first) - len(second)) > 1:
        return False
    same = next((n for n, (a, b) in enumerate(zip(first, second, strict=False)) if a != b), None)
    if same is None:
        return True
    a, b = first[same:], second[same:]
    is_changed = a[1:] == b[1:] and len(first) > 2
    return is_changed or a[1:] == b or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])
