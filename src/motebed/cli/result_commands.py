"""Defines the commands that work on a result folder."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from motebed.cli.exits import plain_errors, print_notice
from motebed.cli.flags import Results

app = typer.Typer()


@app.command("report")
def rebuild_report(folder: Results) -> None:
    """Write report.html and its figures again."""
    with plain_errors():
        from motebed.experiments.report import write_report
        from motebed.results.folder import ResultFolder

        print(write_report(ResultFolder(folder), print_notice))


@app.command()
def export(
    folder: Results,
    to: Annotated[Literal["omnetpp"], typer.Option(help="The format.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a folder in DIR, named after it.")
    ] = None,
) -> None:
    """Convert results: to a .sca and a .vec file for each run."""
    with plain_errors():
        from motebed.cli.wording import counted
        from motebed.experiments import omnetpp
        from motebed.results.folder import ResultFolder

        target = out or folder / to
        print(f"{counted(omnetpp.export(ResultFolder(folder), target), 'run')} in {target}")
