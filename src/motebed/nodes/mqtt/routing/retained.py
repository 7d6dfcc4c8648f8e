"""Tracks which retained messages a broker holds, and which of them are copies from elsewhere."""

from collections.abc import Collection

from motebed.nodes.mqtt.routing.packets import Publication
from motebed.topics import any_matches


class RetainedMessages:
    def __init__(self) -> None:
        self._latest: dict[str, tuple[Publication, bool]] = {}
        """Each topic's latest message, and whether it is a copy. A cleared one stays, with no payload."""

    def own(self) -> list[Publication]:
        return [publication for publication, is_copy in self._latest.values() if not is_copy]

    def published_here(self, publication: Publication) -> None:
        self._latest[publication.topic] = publication, False

    def has_payload(self, topic: str) -> bool:
        return topic in self._latest and bool(self._latest[topic][0].payload)

    def copy(self, publication: Publication, *, is_replay: bool) -> bool:
        """Keeps a copy from another broker. Returns False, and keeps none, if the one here is newer."""
        if held := self._latest.get(publication.topic):
            age = held[0].time - publication.time
            if age > 0 or (age == 0 and is_replay):
                return False
        self._latest[publication.topic] = publication, True
        return True

    def forget_unwanted(self, filters: Collection[str]) -> list[str]:
        """Forgets the copies that no filter matches, which would go stale. Returns the topics to clear."""
        unwanted = [
            topic
            for topic, (_, is_copy) in self._latest.items()
            if is_copy and not any_matches(filters, topic)
        ]
        return [topic for topic in unwanted if self._latest.pop(topic)[0].payload]
