"""Reports the world's progress to the runner."""

from motebed.engines.emu.channel import Channel
from motebed.engines.emu.messages import Doubt, Environment, Notice, Phase, Started
from motebed.scenario.plan import Plan

TIMEOUT = 60.0


class ProgressReporter:
    """Sends the runner what a `Watcher` is to be told, and the runner passes it on."""

    def __init__(self, runner: Channel, plan: Plan) -> None:
        self._runner = runner
        self._leeway = TIMEOUT + len(plan.network.links) / 2

    def phase(self, doing: str, seconds: float = 2 * TIMEOUT) -> None:
        """Announces a step that may take about `seconds`.

        The runner holds each phase to that deadline, which covers the waits inside libraries too.
        """
        self._runner.send_message(Phase(doing, seconds + self._leeway))

    def started(self, epoch: float) -> None:
        self._runner.send_message(Started(epoch))

    def notice(self, text: str) -> None:
        self._runner.send_message(Notice(text))

    def environment(self, **facts: object) -> None:
        self._runner.send_message(Environment(facts))

    def doubt(self, why: str) -> None:
        self._runner.send_message(Doubt(why))
