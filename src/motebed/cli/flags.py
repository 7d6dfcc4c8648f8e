"""Defines the arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A file, or a bundled name such as quickstart.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The result folder. Default: a new one in results/.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results that --out holds.")]
Force = Annotated[bool, typer.Option("--force", help="Start even if the results would fill the disk.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Fix a parameter; a,b,c sweeps it.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Override the scenario's seed.")]
Repeat = Annotated[int | None, typer.Option(metavar="N", help="Override its repetitions.")]
Duration = Annotated[str | None, typer.Option(metavar="TIME", help="Override its duration, such as 30s.")]
Only = Annotated[
    str | None, typer.Option(metavar="CONDITION", help="Only some runs, as in 'loss > 1% and run < 9'.")
]
Resume = Annotated[bool, typer.Option("--resume", help="Finish the study that --out holds.")]
Report = Annotated[bool, typer.Option(help="Write report.html and its figures.")]
Jobs = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Runs at once. Default: 1 in real time, else a core each."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="tcp://HOST:PORT", help="Send the runs to a Dask cluster.")
]
Results = Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]
Runtime = Annotated[Literal["auto", "docker", "process"], typer.Option(help="What nodes run in.")]
Shaper = Annotated[Literal["auto", "tc", "userspace"], typer.Option(help="What shapes the links.")]
Speedup = Annotated[
    float,
    typer.Option(
        metavar="N",
        help="Run links and built-in roles N times faster. Kernel TCP and Mosquitto do not scale.",
    ),
]
Pcap = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LINK",
        help="Capture a node's or switch's links, the link a,b, or all. Repeatable.",
    ),
]
Record = Annotated[
    bool | None,
    typer.Option(
        "--record/--no-record",
        help="Record every packet, for `view` and `explain`. Default: only in a small study.",
        show_default=False,
    ),
]
Live = Annotated[bool, typer.Option("--live", help="Serve the run's page on 127.0.0.1 while it goes on.")]
Pull = Annotated[bool, typer.Option("--pull", help="Download the images that your Docker engine lacks.")]
VirtualTime = Annotated[
    bool,
    typer.Option(
        "--virtual-time", help="Run real programs on a virtual clock. It repeats, and needs no root."
    ),
]
