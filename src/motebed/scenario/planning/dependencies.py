"""Checks that whatever a container waits for can come about, and finds mounts that are not shared."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import permutations

from motebed.nodes.outside_program import program_of
from motebed.nodes.startup import dependencies_of
from motebed.scenario.plan import NodePlan, Plan
from motebed.scenario.reading.document import Document


def check_dependencies(plan: Plan, document: Document) -> None:
    groups = {node.group: node for node in plan.nodes}
    named = {node.name: node for node in plan.nodes} | groups
    needs: dict[str, list[str]] = {}
    for group, node in groups.items():
        program = program_of(node.settings)
        if program and program.image and program.image.healthcheck and node.start:
            text = f"{group} starts after the clock, so its healthcheck is not run"
            document.notices.append(document.notice(("nodes", group, "healthcheck"), text))
        for name, condition in dependencies_of(node.settings).items():
            if cause := _obstacle(named[name], condition):
                raise document.error(
                    ("nodes", group, "depends_on", name), f"{group!r} waits for {name!r}, {cause}"
                )
            needs.setdefault(group, []).append(named[name].group)
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        circle = error.args[1][::-1]
        cause = f"depends_on leads in a circle: {' waits for '.join(circle)}"
        raise document.error(("nodes", circle[0], "depends_on"), cause) from None
    document.notices += _unshared_mounts(groups, document)


def _obstacle(needed: NodePlan, condition: str) -> str | None:
    program = program_of(needed.settings)
    if needed.start:
        return "which starts only after the clock. Drop that `start`, or give this node `depends_on: {}`"
    if condition == "completed" and needed.role_name != "container":
        return "and only a `container` can complete. Give this node a `depends_on` of its own"
    if program and not program.image and not program.ready:
        return "which starts only with the clock. Give that node `ready`"
    return None


def _unshared_mounts(groups: dict[str, NodePlan], document: Document) -> Iterator[str]:
    """Yields a notice where one node writes to a copy, and another has a part of the same files."""
    programs = ((group, program_of(node.settings)) for group, node in groups.items())
    images = {group: program.image for group, program in programs if program and program.image}
    writers = {group: image for group, image in images.items() if image.writable}
    for (group, image), (other, its) in permutations(images.items(), 2) if writers else ():
        for source in (image.mounts[target] for target in sorted(image.writable)):
            if any(source in theirs.parents or theirs in source.parents for theirs in its.mounts.values()):
                text = f"{other} does not see what {group} writes to {source}: only the same source is shared"
                yield document.notice(("nodes", group, "mounts"), text)
