"""Defines the commands that carry a scenario out."""

from typing import Annotated

import typer

from motebed.cli.exits import plain_errors
from motebed.cli.flags import (
    Duration,
    Force,
    Jobs,
    Live,
    Only,
    Out,
    Overwrite,
    Pcap,
    Pull,
    Record,
    Repeat,
    Report,
    Resume,
    Runtime,
    ScenarioName,
    Scheduler,
    Seed,
    Set,
    Shaper,
    Speedup,
    VirtualTime,
)

app = typer.Typer()


@app.command()
def run(
    scenario: ScenarioName,
    out: Out = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    report: Report = True,
    jobs: Jobs = None,
    assignments: Set = None,
    seed: Seed = None,
    repeat: Repeat = None,
    duration: Duration = None,
    only: Only = None,
    runtime: Runtime = "auto",
    shaper: Shaper = "auto",
    speedup: Speedup = 1.0,
    pcap: Pcap = None,
    pull: Pull = False,
    virtual_time: VirtualTime = False,
    scheduler: Scheduler = None,
    force: Force = False,
    record: Record = None,
    live: Live = False,
) -> None:
    """Emulate a scenario on real packets. Needs root, or --virtual-time."""
    with plain_errors():
        from motebed.cli.studies import Handling, carry_out
        from motebed.engines.emu.deployment import Options
        from motebed.engines.emu.engine import Emulator
        from motebed.experiments.recording import should_record
        from motebed.scenario.loader import Overrides, load_study

        study = load_study(scenario, Overrides(assignments or (), seed, repeat, duration, only))
        if live:
            from motebed.cli.live import check_live

            check_live(study, scheduler, record)
        record = live or record
        records = should_record(
            record, study.plans, is_shown=report or bool(pcap), in_real_time=not virtual_time
        )
        options = Options(runtime, shaper, speedup, tuple(pcap or ()), pull, virtual_time, records)
        handling = Handling(
            out, overwrite, resume, report, jobs, scheduler, force, bool(pcap or record), live
        )
        raise SystemExit(carry_out(study, Emulator(options), handling))


@app.command()
def sim(
    scenario: ScenarioName,
    out: Out = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    report: Report = True,
    jobs: Jobs = None,
    assignments: Set = None,
    seed: Seed = None,
    repeat: Repeat = None,
    duration: Duration = None,
    only: Only = None,
    scheduler: Scheduler = None,
    force: Force = False,
    pcap: Pcap = None,
    record: Record = None,
) -> None:
    """Simulate a scenario in seeded virtual time. Needs no root."""
    with plain_errors():
        from motebed.cli.studies import Handling, carry_out
        from motebed.engines.sim.engine import Simulator
        from motebed.engines.sim.recording import Recording
        from motebed.experiments.recording import should_record
        from motebed.scenario.loader import Overrides, load_study

        study = load_study(scenario, Overrides(assignments or (), seed, repeat, duration, only))
        records = should_record(record, study.plans, is_shown=report or bool(pcap), in_real_time=False)
        handling = Handling(out, overwrite, resume, report, jobs, scheduler, force, bool(pcap or record))
        raise SystemExit(carry_out(study, Simulator(Recording(records, tuple(pcap or ()))), handling))


@app.command()
def compare(
    scenario: ScenarioName,
    out: Out = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    report: Report = True,
    jobs: Jobs = None,
    assignments: Set = None,
    seed: Seed = None,
    repeat: Repeat = None,
    duration: Duration = None,
    only: Only = None,
    runtime: Runtime = "auto",
    shaper: Shaper = "auto",
    speedup: Speedup = 1.0,
    virtual_time: VirtualTime = False,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Run a scenario on both engines, and set the metrics side by side. Needs root, or --virtual-time."""
    with plain_errors():
        from motebed.cli.studies import Handling, carry_out_on_both
        from motebed.engines.emu.deployment import Options
        from motebed.engines.emu.engine import Emulator
        from motebed.engines.sim.engine import Simulator
        from motebed.scenario.loader import Overrides, load_study

        study = load_study(scenario, Overrides(assignments or (), seed, repeat, duration, only))
        emulator = Emulator(Options(runtime, shaper, speedup, virtual_time=virtual_time))
        handling = Handling(out, overwrite, resume, report, jobs, scheduler, force)
        raise SystemExit(carry_out_on_both(study, emulator, Simulator(), handling))


@app.command()
def twice(
    scenario: ScenarioName,
    out: Out = None,
    overwrite: Overwrite = False,
    assignments: Set = None,
    seed: Seed = None,
    duration: Duration = None,
    only: Only = None,
    virtual_time: VirtualTime = False,
) -> None:
    """Run a scenario twice with one seed, and show where the runs part. Exits 1 if they do."""
    with plain_errors():
        from motebed.cli.hunting import choose_engines
        from motebed.cli.twice import run_twice
        from motebed.engines.sim.engine import Simulator
        from motebed.scenario.loader import Overrides, load_study

        study = load_study(scenario, Overrides(assignments or (), seed, 1, duration, only))
        engine, _ = choose_engines(study, "auto", "auto", virtual_time=virtual_time, confirm=False)
        raise SystemExit(run_twice(study, engine or Simulator(), out, overwrite=overwrite))


@app.command()
def hunt(
    scenario: ScenarioName,
    budget: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="How long to search. Default: 60s, or 5min in virtual time."),
    ] = None,
    runs: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop sooner, after so many.")] = None,
    confirm: Annotated[
        bool, typer.Option("--confirm", help="Replay a finding in emulation: without root, in virtual time.")
    ] = False,
    out: Out = None,
    jobs: Jobs = None,
    assignments: Set = None,
    seed: Seed = None,
    duration: Duration = None,
    runtime: Runtime = "auto",
    shaper: Shaper = "auto",
    virtual_time: VirtualTime = False,
    scheduler: Scheduler = None,
) -> None:
    """Find the fewest faults that break an expectation. Exits 1 if there is one."""
    with plain_errors():
        from motebed.cli import hunting
        from motebed.scenario.loader import Overrides, load_study

        study = load_study(scenario, Overrides(assignments or (), seed, 1, duration))
        engine, emulator = hunting.choose_engines(
            study, runtime, shaper, virtual_time=virtual_time, confirm=confirm
        )
        raise SystemExit(hunting.hunt(study, budget, runs, jobs, out, emulator, engine, scheduler))


@app.command()
def shell(
    scenario: ScenarioName,
    out: Out = None,
    assignments: Set = None,
    runtime: Runtime = "auto",
    pcap: Pcap = None,
    record: Annotated[bool, typer.Option("--record", help="Record every packet, for `view`.")] = False,
    live: Live = False,
) -> None:
    """Bring the network up and give a prompt, with commands for faults. Needs root."""
    with plain_errors():
        from motebed.cli import shell as session
        from motebed.engines.emu.deployment import Options

        options = Options(runtime, "userspace", pcap=tuple(pcap or ()), record=record or live)
        raise SystemExit(session.shell(scenario, assignments or [], options, out, live=live))
