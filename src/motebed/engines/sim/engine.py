"""The engine of `motebed sim`."""

from motebed.engines.base import Watcher
from motebed.engines.sim.simulation import Simulation
from motebed.errors import BadInput
from motebed.nodes.outside_program import MayRunOutside
from motebed.results.folder import RunFolder
from motebed.scenario.plan import Plan


class Simulator:
    name = identity = "sim"

    def prepare(self, plans: tuple[Plan, ...]) -> None:
        for plan in plans:
            for node in plan.nodes:
                if isinstance(node.settings, MayRunOutside) and (what := node.settings.beyond_simulation()):
                    raise BadInput(
                        f"node {node.group!r} runs {what}, which needs real packets: use `motebed run`."
                    )
            if plan.apps:
                raise BadInput(
                    f"{plan.apps[0].name} is an OpenFlow app, which needs real switches: use `motebed run`."
                )

    def run(self, plan: Plan, folder: RunFolder, watcher: Watcher) -> None:
        if any(node.limits for node in plan.nodes):
            watcher.notice(
                "CPU and memory limits have no effect in simulation, where computing takes no time"
            )
        Simulation(plan, folder, watcher).run()
