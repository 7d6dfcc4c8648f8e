"""Matches and checks MQTT topic names and filters (MQTT 5, section 4.7)."""

from collections.abc import Iterable

_MAX_BYTES = 65535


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
