"""Loads a scenario into a study: every run that it asks for, each checked before any starts."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path

from motebed.errors import BadInput, Place, did_you_mean
from motebed.hints import nearest
from motebed.nodes.registry import ROLE_MODULES
from motebed.results.plot_settings import Plot
from motebed.scenario.hunt_settings import HuntSettings
from motebed.scenario.library import find_file
from motebed.scenario.model import MAX_PLANNED_NODES, MAX_RUNS, Placement
from motebed.scenario.notices.params import unused_params
from motebed.scenario.plan import Plan
from motebed.scenario.planning.planner import repetition_of
from motebed.scenario.planning.point import count_nodes, plan_point
from motebed.scenario.reading.conditions import holds
from motebed.scenario.reading.document import Document, KeyPath
from motebed.scenario.reading.extending import read_scenario
from motebed.scenario.reading.sweep import Sweep
from motebed.seeds import Seeds
from motebed.user_files import UserFile

_TOO_MANY_RUNS = f"a study holds at most {MAX_RUNS:,} runs"


@dataclass(frozen=True)
class Overrides:
    """Holds what the command line changes about a scenario, written as a scenario would."""

    assignments: Sequence[str] = ()
    """The `NAME=VALUE` of each --set."""
    seed: int | None = None
    repeat: int | None = None
    duration: str | None = None
    only: str | None = None
    """A condition that chooses which runs to keep."""
    without: Sequence[str] = ()
    """Keys of the scenario to leave out."""
    on_unknown_role: Callable[[str], object] | None = None
    """If given, it is told of each role that no plug-in has, and a placeholder takes that node's place."""


@dataclass(frozen=True)
class Study:
    """Holds every run that a scenario asks for, as plans."""

    name: str
    plans: tuple[Plan, ...]
    numbers: tuple[int, ...]
    """The number of each plan's run. A run keeps its number when others are filtered out."""
    plots: tuple[Plot, ...]
    digest: str
    """A hash of what every run is made from, whether it is filtered out or not."""
    hunt: HuntSettings


def load_study(scenario: str | Path, overrides: Overrides | None = None) -> Study:
    """Loads a scenario, by its path or a bundled name, and plans all its runs. Raises BadInput."""
    overrides = overrides or Overrides()
    try:
        path = find_file(str(scenario), "experiments", Path())
    except LookupError as error:
        raise BadInput(str(error)) from None
    document = read_scenario(path)
    for key in overrides.without:
        document.data.pop(key, None)
    if overrides.on_unknown_role:
        _replace_unknown_roles(document, overrides.on_unknown_role)
    unused = {} if overrides.without else unused_params(document)
    sweep = Sweep(document, overrides.assignments)
    for key in ("seed", "repeat", "duration"):
        if (value := getattr(overrides, key)) is not None:
            document.data[key] = str(value)
            document.places[key,] = Place(f"--{key}")

    points, digest = sweep.points(), hashlib.sha256()
    if len(points) > MAX_RUNS:
        raise document.error(("sweep",), _TOO_MANY_RUNS)
    if any(total > MAX_PLANNED_NODES for total in accumulate(count_nodes(document, p) for p in points)):
        cause = f"the points of a sweep hold at most {MAX_PLANNED_NODES:,} nodes in all; split the study"
        raise document.error(("sweep",), cause)
    plans: list[Plan] = []
    already_read: dict[Path, UserFile] = {}
    for params in points:
        settings, plan = plan_point(document, params, already_read, sweep.varied)
        if len(points) * settings.repeat > MAX_RUNS:
            raise document.error(("sweep",), _TOO_MANY_RUNS)
        digest.update(json.dumps([plan.params, plan.expanded]).encode())
        for content in plan.files.values():
            digest.update(content)
        first = settings.first_repetition
        seeds = (Seeds(settings.seed, first + k) for k in range(settings.repeat))
        plans += [repetition_of(plan, settings, document, each) for each in seeds]

    used = {name for names in document.params_at.values() for name in names}
    for name, place in sweep.varied.items():
        if name not in used and name not in sweep.labels and not overrides.without:
            hint = f". Did you mean {meant[0]!r}?" if (meant := nearest(name, sorted(used))) else ""
            raise BadInput(f"nothing uses ${name}, so its value would change nothing{hint}", place)
    if idle := tuple(text for name, text in unused.items() if name not in used and name not in sweep.varied):
        plans = [replace(plan, notices=(*plan.notices, *idle)) for plan in plans]
    _check_plots(settings.plots, plans, document)
    chosen = _filtered(plans, overrides.only)
    return Study(
        path.stem,
        tuple(chosen.values()),
        tuple(chosen),
        tuple(settings.plots),
        digest.hexdigest()[:16],
        settings.hunt,
    )


def _replace_unknown_roles(document: Document, tell: Callable[[str], object]) -> None:
    """Keeps each such node's place in the network, which is all that a report needs of it."""
    nodes = document.data.get("nodes", {})
    for name, node in nodes.items():
        if node["role"].lower() not in ROLE_MODULES:
            tell(node["role"])
            placement = {key: value for key, value in node.items() if key in Placement.key_names()}
            nodes[name] = placement | {"role": "command", "command": "true"}


def _filtered(plans: list[Plan], condition: str | None) -> dict[int, Plan]:
    """Returns the plans that meet the condition of --only, by the numbers of their runs."""
    try:
        chosen = {
            number: plan
            for number, plan in enumerate(plans, 1)
            if not condition
            or holds(condition, {"run": number, "repetition": plan.seeds.repetition, **plan.params})
        }
    except ValueError as error:
        raise BadInput(str(error), Place("--only")) from None
    if not chosen:
        raise BadInput(f"none of the {len(plans):,} runs meets {condition!r}", Place("--only"))
    return chosen


def _check_plots(plots: Sequence[Plot], plans: Sequence[Plan], document: Document) -> None:
    params = plans[0].params
    for position, plot in enumerate(plots):
        if plot.of and plot.of not in (names := {node.name for plan in plans for node in plan.nodes}):
            cause = f"unknown node {plot.of!r}. {did_you_mean(plot.of, sorted(names))}"
            if members := next(filter(None, (plan.members(plot.of) for plan in plans)), None):
                cause = f"{plot.of!r} is a counted group. Did you mean {members[0]!r}?"
            elif plot.of in document.data["nodes"]:
                cause = f"{plot.of!r} has no node in any run, because of its `count` or its `when`"
            raise document.error(("plots", position, "of"), cause)
        named_at: dict[KeyPath, str] = {("x",): plot.x, **{("where", name): name for name in plot.where}}
        for keys, name in named_at.items():
            if name not in params:
                cause = f"unknown parameter {name!r}. {did_you_mean(name, params)}"
                raise document.error(("plots", position, *keys), cause)
