"""Puts a node's CA, certificate and key where its user's container finds them."""

from pathlib import Path

from motebed.nodes.common.tls_identity import TlsFiles
from motebed.nodes.outside_program import has_image
from motebed.scenario.plan import NodePlan, Plan

_INSIDE = Path("/etc/motebed-tls")


def _folder(node: NodePlan, scratch: Path) -> Path:
    return scratch / f"tls-{node.host.index}"


def publish_identities(plan: Plan, scratch: Path) -> None:
    """Writes the files of each node that has an image. A worker writes those of the other nodes."""
    identities = plan.identities()
    for node in plan.nodes:
        if has_image(node.settings):
            identities[node.name].write(_folder(node, scratch))


def lend_to_container(node: NodePlan, scratch: Path) -> tuple[dict[str, Path], dict[str, str]]:
    """Returns the mounts, by target, and the variables that give a container its files."""
    return {str(_INSIDE): _folder(node, scratch)}, TlsFiles.within(_INSIDE).variables()
