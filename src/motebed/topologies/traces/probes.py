"""Tells what a table's words say of its probes: which were lost, and whether they went to several places."""

import re
from collections.abc import Sequence
from itertools import pairwise

NO_ANSWER = re.compile(
    r"(request )?timed?[ _-]?out\.?|lost|no[ _]?(reply|response|answer)|\+?inf(inity)?"
    r"|(destination ?)?((host|net|network) ?)?unreachable\.?",
    re.IGNORECASE,
)
_STATUS = re.compile(r"(ping[ _]?)?(status|result|outcome|error)", re.IGNORECASE)
_FAILED = re.compile(r"fail(ed|ure)?|error|down|offline", re.IGNORECASE)
_SUCCESS = re.compile(r"(is[ _]?)?(success|ok|reachable|alive)", re.IGNORECASE)
_PLACE = re.compile(
    r"(host|target|destination|dest|dst|direction|dir|interface|iface|device|node|link|url)"
    r"([ _]?(name|id|ip))?",
    re.IGNORECASE,
)


def failures(heading: str, cells: Sequence[str]) -> set[int]:
    """Returns the rows in which a column such as `status` or `success` says that the probe failed."""
    if _STATUS.fullmatch(heading):
        return {n for n, cell in enumerate(cells) if NO_ANSWER.fullmatch(cell) or _FAILED.fullmatch(cell)}
    if _SUCCESS.fullmatch(heading):
        return {n for n, cell in enumerate(cells) if cell.lower() in ("false", "no", "0")}
    return set()


def takes_turns(heading: str, cells: Sequence[str]) -> bool:
    """Tells whether a column such as `host` shows that the rows of several links are interleaved."""
    changes = sum(earlier != later for earlier, later in pairwise(cells))
    return bool(_PLACE.fullmatch(heading)) and changes >= max(len(set(cells)), len(cells) / 4)
