"""Applies the faults that are typed at the prompt, and keeps them until they are undone."""

import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from motebed.engines.emu.console import Change, Console
from motebed.engines.emu.deployment import Hop
from motebed.errors import CannotRun
from motebed.scenario.fault_settings import FaultSettings
from motebed.scenario.plan import Fault, Plan
from motebed.scenario.planning.timeline import TimelineBuilder
from motebed.scenario.reading.document import Document
from motebed.scenario.reading.files import ScenarioFiles
from motebed.scenario.reading.validation import validate
from motebed.topologies.link import Profile
from motebed.user_files import files_from


@dataclass(frozen=True)
class _InForce:
    settings: FaultSettings
    fault: Fault


class LiveFaults:
    def __init__(self, plan: Plan, console: Console) -> None:
        self.in_force: dict[int, _InForce] = {}
        self._plan = plan
        self._console = console
        self._count = 0
        self._lock = threading.Lock()
        """Guards the faults in force, since one with `for` ends from a timer's thread."""

    def begin(self, written: dict[str, Any]) -> None:
        """Begins a fault, given as a scenario writes it but without `at`.

        Raises BadInput if it is invalid.
        """
        document = Document("prompt", written)
        with files_from(ScenarioFiles(document, {})):
            settings = validate(FaultSettings, {"at": "0s", **written}, document, ())
        [fault], _ = self._built([settings])
        with self._lock:
            number, self._count = self._count, self._count + 1
            self.in_force[number] = _InForce(settings, fault)
            self._console.change(Change(fault, self._profiles()))
        if settings.lasts:
            timer = threading.Timer(settings.lasts, self._expire, (number,))
            timer.daemon = True
            timer.start()
        elif settings.traits.is_instant:
            self.end(number)

    def end(self, number: int) -> None:
        with self._lock:
            if self.in_force.pop(number, None):
                self._console.change(Change(number, self._profiles()))

    def forget_all(self) -> None:
        with self._lock:
            self.in_force.clear()

    def _expire(self, number: int) -> None:
        # The next command will find the emulator gone too, and say so.
        with suppress(CannotRun):
            self.end(number)

    def _built(self, faults: list[FaultSettings]) -> tuple[tuple[Fault, ...], dict[Hop, Profile]]:
        plan = self._plan
        built, network = TimelineBuilder.for_plan(plan, Document("prompt")).build(faults, plan.duration, 0.0)
        return built, {(s, t): replace(profile.at(0.0), later=()) for s, t, profile in network.directions()}

    def _profiles(self) -> dict[Hop, Profile]:
        return self._built(
            [each.settings for each in self.in_force.values() if each.settings.traits.reshapes]
        )[1]
