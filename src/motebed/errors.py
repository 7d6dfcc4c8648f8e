"""Defines the errors, split by who is to blame."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

_LONGEST_CAUSE = 1000


class MotebedError(Exception):
    """Is the base of every failure whose message is written for the user."""


@dataclass(frozen=True)
class Place:
    """Points at a line of a file, or at a command-line flag."""

    source: str
    line: int | None = None

    def __str__(self) -> str:
        return self.source if self.line is None else f"{self.source}:{self.line}"


class BadInput(MotebedError):
    """The scenario or the command line is wrong. Nothing has started."""

    def __init__(self, cause: str, place: Place | None = None) -> None:
        if len(cause) > _LONGEST_CAUSE:
            # It quotes the input, which may be endless. The cure comes last.
            cause = f"{cause[: _LONGEST_CAUSE // 2]} … {cause[-_LONGEST_CAUSE // 2 :]}"
        super().__init__(cause if place is None else f"{place}: {cause}")
        self.cause = cause
        self.place = place


class CannotRun(MotebedError):
    """The input is fine, but the machine or a node could not carry it out."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Returns the sentence that follows 'unknown X': the nearest choice, or failing that the choices."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    known = list(by_folded.values())
    if not known:
        return "There is none to choose from."
    more = f" and {len(known) - 20} more" if len(known) > 20 else ""
    return f"Choose from: {', '.join(known[:20])}{more}."
