"""Defines the commands that work on a result folder."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from motebed.cli.exits import plain_errors, print_notice
from motebed.cli.flags import Results

app = typer.Typer()

RunNumber = Annotated[int | None, typer.Option(metavar="N", help="Which run of a study. Default: the first.")]
RecordAgain = Annotated[bool, typer.Option(help="If the run has no packets, repeat it to record them.")]


@app.command("report")
def rebuild_report(folder: Results) -> None:
    """Write report.html and its figures again."""
    with plain_errors():
        from motebed.experiments.report import write_report
        from motebed.results.folder import ResultFolder

        print(write_report(ResultFolder(folder), print_notice))


@app.command()
def view(
    folder: Results,
    run: RunNumber = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Of a long run, keep the packets around this time.")
    ] = None,
    record: RecordAgain = True,
    opens: Annotated[bool, typer.Option("--open/--no-open", help="Open the page in a browser.")] = True,
) -> None:
    """Write a run's page: the network in motion, a sequence chart, packets, charts and losses."""
    with plain_errors():
        from motebed.cli import viewing

        viewing.view(folder, run, at, may_record=record, opens=opens)


@app.command()
def explain(
    folder: Results,
    message: Annotated[str, typer.Argument(metavar="MESSAGE", help="Its id, such as sensor/17.")],
    run: RunNumber = None,
    to: Annotated[str | None, typer.Option(metavar="NODE", help="Tell only of this receiver.")] = None,
    record: RecordAgain = True,
) -> None:
    """Tell what happened to one message."""
    with plain_errors():
        from motebed.cli import viewing

        viewing.explain(folder, message, run, to, may_record=record)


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
