"""Matches and checks MQTT topic names and filters (MQTT 5, section 4.7)."""

from collections.abc import Hashable, Iterable
from itertools import count
from typing import Generic, TypeVar

_MAX_BYTES = 65535

Holder = TypeVar("Holder", bound=Hashable)


def split_share(topic_filter: str) -> tuple[str | None, str]:
    """Returns the group and the filter of a shared subscription, or None and any other filter as it is."""
    if topic_filter.startswith("$share/") and len(parts := topic_filter.split("/", 2)) == 3:
        return parts[1], parts[2]
    return None, topic_filter


def without_share(topic_filter: str) -> str:
    return split_share(topic_filter)[1]


def matches(topic_filter: str, topic: str) -> bool:
    if topic_filter.startswith("$"):
        topic_filter = without_share(topic_filter)
    if topic.startswith("$") and topic_filter.startswith(("+", "#")):
        return False
    wanted, levels = topic_filter.split("/"), topic.split("/")
    for depth, level in enumerate(wanted):
        if level == "#":
            return True
        if depth == len(levels) or level not in ("+", levels[depth]):
            return False
    return len(wanted) == len(levels)


def any_matches(topic_filters: Iterable[str], topic: str) -> bool:
    return any(matches(topic_filter, topic) for topic_filter in topic_filters)


class FilterIndex(Generic[Holder]):
    """Finds the filters that match a topic, by its levels and without trying each filter."""

    def __init__(self) -> None:
        self._branches: dict[tuple[int, str], int] = {}
        """The tree of levels: by the number of a branch and a level, the branch below. The root is 0."""
        self._entries: dict[int, dict[tuple[Holder, str], int]] = {}
        """By branch, the holders and filters that end there, each with its place in the order of adding."""
        self._places = count()

    def add(self, holder: Holder, topic_filter: str) -> None:
        self._entries_at(topic_filter).setdefault((holder, topic_filter), next(self._places))

    def discard(self, holder: Holder, topic_filter: str) -> None:
        self._entries_at(topic_filter).pop((holder, topic_filter), None)

    def matching(self, topic: str) -> list[tuple[Holder, str]]:
        """Returns each holder with its filter that matches, in the order in which they were added."""
        branches, ends, reached = self._branches, [], [0]
        for depth, level in enumerate(topic.split("/")):
            # Wildcards do not reach a first level that starts with $.
            is_open = depth or not level.startswith("$")
            ends += [branches.get((each, "#")) for each in reached if is_open]
            steps = {level, "+"} if is_open else {level}
            reached = [below for each in reached for step in steps if (below := branches.get((each, step)))]
        ends += [*reached, *(branches.get((each, "#")) for each in reached)]
        found = {entry: n for end in ends if end for entry, n in self._entries.get(end, {}).items()}
        return sorted(found, key=found.__getitem__)

    def _entries_at(self, topic_filter: str) -> dict[tuple[Holder, str], int]:
        branch = 0
        for level in without_share(topic_filter).split("/"):
            branch = self._branches.setdefault((branch, level), len(self._branches) + 1)
            if level == "#":
                break
        return self._entries.setdefault(branch, {})


def has_wildcard(topic_filter: str) -> bool:
    return "+" in topic_filter or "#" in topic_filter


def fill_name(template: str, name: str) -> str:
    """Puts a node's name in place of `{name}`. A wildcard in the name is escaped."""
    return template.replace("{name}", name.replace("#", "%23").replace("+", "%2B"))


def check_topic(topic: str) -> str:
    _check_text(topic)
    if has_wildcard(topic):
        raise ValueError(f"{topic!r} holds a wildcard; only subscribers may use + and #")
    return topic


def check_filter(topic_filter: str) -> str:
    _check_text(topic_filter)
    levels = topic_filter.split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and has_wildcard(level) for level in levels):
        raise ValueError(f"in {topic_filter!r}, + must fill a whole level, and # the whole last level")
    return topic_filter


def _check_text(text: str) -> None:
    if not text or len(text.encode()) > _MAX_BYTES:
        raise ValueError(f"a topic holds 1 to {_MAX_BYTES} bytes")
    if any(character < " " or "\x7f" <= character <= "\x9f" for character in text):
        raise ValueError(f"{text!r} holds a control character")
