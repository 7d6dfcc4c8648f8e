"""Gathers all commands.

Each imports what it needs only when called, so that --help and check start quickly.
"""

from typing import Annotated

import typer

from motebed import __version__
from motebed.cli import result_commands, run_commands, setup_commands

app = typer.Typer(
    help="What happens to my IoT messages when the network is bad or a broker dies?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (run_commands, setup_commands, result_commands):
    app.add_typer(commands.app)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"motebed {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass
