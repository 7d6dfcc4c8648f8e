"""Defines the settings that outside programs share."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from motebed.nodes.outside_program import MayRunOutside, Readiness
from motebed.nodes.role import Idle
from motebed.nodes.tracking.settings import Trackable
from motebed.settings import AnyCase, PositiveSeconds, ReadBy, Text, written
from motebed.user_files import file_resolver

_SHELL_WORDS = {"|", "||", "&&", "&", ";", ">", ">>", "<", "2>&1"}


def _split(command: object) -> object:
    """Splits a command line into words, and refuses one that needs a shell."""
    if not isinstance(command, str):
        return command
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise ValueError(f"{str(error).lower()}. Or write it as a list of words") from None
    if operator := next((word for word in command.split() if word in _SHELL_WORDS and word in words), None):
        raise ValueError(f"no shell reads this, so {operator} would be a plain word. Write [sh, -c, '...']")
    return words


def _check_word(word: str) -> str:
    if "\0" in word:
        raise ValueError("a program cannot be given the character NUL")
    return word


def _check_variable(name: str) -> str:
    if not name or "=" in name:
        raise ValueError(f"{name!r} is no name for a variable. Write NAME: value")
    return name


def _locate(written: object) -> Path:
    return file_resolver().locate(str(written))


HostPath = Annotated[Path, ReadBy(_locate)]
Word = Annotated[Text, AfterValidator(_check_word)]
Words = Annotated[list[Word], BeforeValidator(_split, json_schema_input_type=str | list[Word])]
Environment = dict[Annotated[Word, AfterValidator(_check_variable)], Word]


class ProgramBasics(MayRunOutside):
    env: Environment = Field(
        {}, description="The program's environment variables. In a value, `{name}` is the node's name."
    )
    tty: bool = Field(
        True, description="Whether the program's output goes to a terminal, so that it holds no lines back."
    )


class OutsideSettings(Trackable, ProgramBasics):
    ready: Readiness | None = Field(
        None,
        description="How to tell that the program is ready: `{tcp, udp, log, within}`. With this key it "
        "starts during set-up, and the clock waits for it. Without, it starts with the clock.",
    )
    restart: Annotated[Literal["never", "on-failure", "always"], AnyCase] = Field(
        "never", description="Whether the program is started again when it ends by itself."
    )
    restart_delay: PositiveSeconds = written("1s", "The wait before the program is started again.")

    @property
    def port(self) -> int | None:
        """Returns the port that `ready` waits for, which the nodes that name this one connect to."""
        return (self.ready.tcp or self.ready.udp) if self.ready else None


IDLE_WITHOUT_RESTARTING = (
    Idle(
        "restart_delay", "restart", lambda s: s.restart == "never", "unless `restart` is on-failure or always"
    ),
)
