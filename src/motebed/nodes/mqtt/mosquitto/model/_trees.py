"""Keeps subscriptions and retained messages by topic level. Matches come in Mosquitto's order."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from motebed.topics import has_wildcard, matches, split_share, without_share

from ._message import Message
from ._session import Session, Subscription

_MAX_SLASHES = 200

Subscribers = dict[Session, Subscription]


def is_topic(topic: str) -> bool:
    return bool(topic) and not has_wildcard(topic) and topic.count("/") <= _MAX_SLASHES


def is_filter(topic_filter: str) -> bool:
    levels = topic_filter.split("/")
    return (
        bool(topic_filter)
        and len(levels) - 1 <= _MAX_SLASHES
        and "#" not in levels[:-1]
        and not any(len(level) > 1 and has_wildcard(level) for level in levels)
    )


def is_reserved(topic: str) -> bool:
    """Returns whether the topic is one to which no client may publish."""
    return topic.startswith(("$SYS", "$share")) and not matches("$SYS/broker/connection/+/state", topic)


def _path(topic: str) -> list[str]:
    """Returns the topic's levels in the tree.

    Ordinary topics hang one level lower than those with a `$`, which wildcards therefore never reach.
    """
    return (
        topic if topic.startswith("$") and topic == without_share(topic) else "/" + without_share(topic)
    ).split("/")


@dataclass(slots=True)
class _FilterNode:
    children: dict[str, "_FilterNode"] = field(default_factory=dict)
    subscribers: Subscribers = field(default_factory=dict)
    shared: dict[str, Subscribers] = field(default_factory=dict)
    """The members of each group, the one whose turn it is first."""

    def take_turns(self) -> Iterator[Subscribers]:
        """Yields, of each group, the member that gets the next message, and puts it last."""
        for members in self.shared.values():
            session = next(iter(members))
            members[session] = members.pop(session)
            yield {session: members[session]}


class SubscriptionTree:
    def __init__(self) -> None:
        self._root = _FilterNode({"": _FilterNode(), "$SYS": _FilterNode()})

    def has_branch_for(self, topic_filter: str) -> bool:
        """Returns whether the tree has the filter's first level.

        It lacks only a `$` name that nobody has ever subscribed under.
        """
        return _path(topic_filter)[0] in self._root.children

    def add(self, session: Session, topic_filter: str, subscription: Subscription) -> None:
        node = self._root
        for level in _path(topic_filter):
            if level not in node.children:
                node.children[level] = _FilterNode()
            node = node.children[level]
        group = split_share(topic_filter)[0]
        members = node.subscribers if group is None else node.shared.setdefault(group, {})
        members[session] = session.subscriptions[topic_filter] = subscription

    def remove(self, session: Session, topic_filter: str) -> None:
        del session.subscriptions[topic_filter]
        levels, trail = _path(topic_filter), [self._root]
        for level in levels:
            trail.append(trail[-1].children[level])
        node = trail.pop()
        if (group := split_share(topic_filter)[0]) is None:
            del node.subscribers[session]
        else:
            del node.shared[group][session]
            if not node.shared[group]:
                del node.shared[group]
        while len(trail) > 1 and not (node.subscribers or node.shared or node.children):
            node = trail.pop()
            del node.children[levels[len(trail)]]

    def match(self, topic: str) -> list[Subscribers]:
        """Returns who gets a message. The groups come last, and each passes the turn on."""
        nodes: list[_FilterNode] = []
        self._collect(self._root, _path(topic), 0, nodes)
        found = [node.subscribers for node in nodes if node.subscribers]
        for node in nodes:
            if node.shared:
                found += node.take_turns()
        return found

    def __iter__(self) -> Iterator[tuple[Session, str, Subscription]]:
        """Yields what is saved. Mosquitto 2.0.11 leaves shared subscriptions out."""
        pending = [(level, node) for level, node in self._root.children.items()]
        while pending:
            path, node = pending.pop()
            for session, subscription in node.subscribers.items():
                yield session, path.removeprefix("/"), subscription
            pending += ((f"{path}/{level}", child) for level, child in node.children.items())

    def _collect(self, node: _FilterNode, levels: list[str], depth: int, found: list[_FilterNode]) -> None:
        last = depth == len(levels)
        if not last:
            for level in (levels[depth], "+"):
                if child := node.children.get(level):
                    self._collect(child, levels, depth + 1, found)
        if rest := node.children.get("#"):
            found.append(rest)
        if last:
            found.append(node)


@dataclass(slots=True)
class _TopicNode:
    children: dict[str, "_TopicNode"] = field(default_factory=dict)
    message: Message | None = None


class RetainedTree:
    def __init__(self) -> None:
        self._root = _TopicNode()

    def store(self, message: Message) -> None:
        node = self._root
        for level in _path(message.topic):
            if level not in node.children:
                node.children[level] = _TopicNode()
            node = node.children[level]
        node.message = message if message.payload else None

    def match(self, topic_filter: str, now: float) -> Iterator[Message]:
        for node in self._matching(self._root, _path(topic_filter)):
            if node.message and node.message.expires is not None and now >= node.message.expires:
                node.message = None
            if node.message:
                yield node.message

    def __iter__(self) -> Iterator[Message]:
        return (node.message for node in self._below(self._root) if node.message)

    def _matching(self, node: _TopicNode, levels: list[str]) -> Iterator[_TopicNode]:
        if not levels:
            yield node
        elif levels[0] == "#":
            yield from self._below(node)
            yield node
        elif levels[0] == "+":
            for child in node.children.values():
                yield from self._matching(child, levels[1:])
        elif levels[0] in node.children:
            yield from self._matching(node.children[levels[0]], levels[1:])

    def _below(self, node: _TopicNode) -> Iterator[_TopicNode]:
        for child in node.children.values():
            yield child
            yield from self._below(child)
