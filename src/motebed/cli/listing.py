"""Lists a study's runs for `motebed check`, and estimates how long emulating them takes."""

from collections import Counter

from motebed.cli.wording import counted, span
from motebed.results.summary import params_text
from motebed.scenario.loader import Study

# Roughly, in seconds, with containers on two cores.
_SETUP, _SETUP_A_NODE = 6.0, 0.5


def list_runs(study: Study) -> str:
    lines = [f"{study.name} is valid: {counted(len(study.plans), 'run')}"]
    for number, plan in zip(study.numbers, study.plans, strict=True):
        roles = Counter(node.role_name for node in plan.nodes)
        parts = [
            params_text(plan.params),
            f"seed {plan.seeds.seed}, repetition {plan.seeds.repetition}",
            f"{plan.duration:g} s",
            counted(len(plan.network.switches), "switch", "switches"),
            ", ".join(f"{count} {role}" for role, count in roles.items()),
        ]
        lines.append(f"{number:4}  {'; '.join(filter(None, parts))}")
    lines += dict.fromkeys(f"read: {reading}" for plan in study.plans for reading in plan.readings)
    lines += dict.fromkeys(f"note: {notice}" for plan in study.plans for notice in plan.notices)
    least = sum(plan.duration + _SETUP + _SETUP_A_NODE * len(plan.nodes) for plan in study.plans)
    most = least + sum(plan.drain for plan in study.plans)
    lines.append(f"Emulation takes about {span(least)}, or {span(most)} if every drain runs to its end.")
    return "\n".join(lines)
