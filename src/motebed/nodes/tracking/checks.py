"""Checks that the nodes which a `track` names suit the way in which it names them."""

from motebed.nodes.plugin import ScenarioView
from motebed.nodes.registry import find_role, is_users_own
from motebed.nodes.tracking.settings import track_of


def check_tracks(scenario: ScenarioView) -> None:
    for node in scenario.groups().values():
        if (track := track_of(node.settings)) is None:
            continue
        for key, name, needs_broker in (("to", track.to, track.has_topic), ("broker", track.broker, True)):
            role = scenario.nodes[scenario.members(name)[0]].role if name else None
            if role is None or is_users_own(role) or find_role(role).is_broker == needs_broker:
                continue
            if needs_broker:
                cause = f"{name!r} is no broker, and only at a broker do messages have topics"
            else:
                cause = f"{name!r} is a broker, where messages need a topic. Give `topic`, or name a receiver"
            raise scenario.error(node, "track", key, cause=cause)
