"""Words a study's estimated messages and size for `motebed check`."""

from pathlib import Path

from motebed.cli.wording import counted
from motebed.experiments.disk_space import CURE, free_space, size_text
from motebed.experiments.estimate import estimate
from motebed.scenario.loader import Study
from motebed.user_files import listed


def describe_size(study: Study) -> str:
    whole = estimate(study.plans)
    messages, arrivals = (round(float(f"{each:.2g}")) for each in (whole.messages, whole.arrivals))
    lines = [
        f"Expect about {counted(messages, 'message')} and {counted(arrivals, 'arrival')}: "
        f"{size_text(whole.ledger)} of ledger, and {size_text(whole.size)} on disk in all."
    ]
    if whole.unknown:
        lines.append(f"That leaves out {listed(whole.unknown)}, whose traffic cannot be estimated.")
    if whole.size > (free := free_space(Path("results"))):
        lines.append(f"That would fill this disk, which has {size_text(free)} free. {CURE}.")
    return "\n".join(lines)
