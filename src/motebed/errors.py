"""Defines the errors, split by who is to blame."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from motebed.hints import keys_meant_by, nearest

_LONGEST_CAUSE = 1000
_MOST_CHOICES = 40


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
    known = list(dict.fromkeys(choices))
    return _hint(nearest(word, known), [choice for choice in known if choice != word])


def key_hint(key: str, keys: Collection[str]) -> str:
    """Returns the sentence that follows 'unknown key'. It also knows what other tools call a key."""
    if ":" in key:
        return "Put a space after the colon."
    if key[:1].isdigit():
        return "Inside { }, a comma starts the next key: write decimals with a point, and a list in [ ]."
    if "=" in key:
        return f"Write it as `{key.replace('=', ': ', 1)}`."
    return _hint(keys_meant_by(key, keys), list(keys))


def _hint(guesses: Sequence[str], known: Sequence[str]) -> str:
    if guesses:
        return f"Did you mean {' or '.join(map(repr, guesses))}?"
    if not known:
        return "There is none to choose from."
    more = f" and {len(known) - _MOST_CHOICES:,} more" if len(known) > _MOST_CHOICES else ""
    return f"Choose from: {', '.join(known[:_MOST_CHOICES])}{more}."
