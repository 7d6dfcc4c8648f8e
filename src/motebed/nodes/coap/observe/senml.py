"""Writes and reads readings as SenML JSON (RFC 8428), and merges them into few payloads."""

import re
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

import msgspec

from motebed.nodes.coap.message import Message

SENML_JSON = 110
EPOCH = float(2**28)
"""The SenML time that stands for scenario time 0. Smaller times are relative to now (section 4.5.3)."""
ROOM_FOR_ID = len(b'"id":"AAAAAAAAAAA=",')
_NOT_IN_A_NAME = re.compile(r"[^A-Za-z0-9./_-]")


class Record(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    """Is one reading. A pack with other fields, such as base values, is passed on whole and never merged."""

    n: str
    v: float
    u: str | None = None
    t: float = 0.0
    ut: float | None = None
    of: str = ""
    """Our extension: the names that a mean was taken of, between spaces, since a field holds no array."""
    id: bytes = b""
    """Our extension: the message's id in the ledger."""

    @property
    def sources(self) -> list[str]:
        return self.of.split() or [self.n]


encode = msgspec.json.encode
_decode = msgspec.json.Decoder(list[Record]).decode


def name_of(address: str, path: Sequence[str]) -> str:
    """Returns the SenML name of a resource.

    Section 4.5.1 allows few characters, so any other becomes its UTF-8 bytes, each after a colon.
    """
    return _NOT_IN_A_NAME.sub(lambda found: ":" + found[0].encode().hex(":"), "/".join((address, *path)))


def records_in(response: Message, now: float) -> list[Record]:
    """Returns the records in a response, or none if it is not SenML that we can read.

    Their times are made absolute, since a relative one would be wrong when it comes out of a cache.
    """
    try:
        records = _decode(response.payload) if response.opt.content_format == SENML_JSON else []
    except (msgspec.DecodeError, UnicodeDecodeError):
        return []
    for record in records:
        if record.t < EPOCH:
            record.t = max(EPOCH, round(EPOCH + now + record.t, 3))
    return records


def aggregated(records: Sequence[Record]) -> list[Record]:
    """Replaces the readings of each unit by their mean, which is as old as the oldest of them."""
    by_unit = defaultdict(list)
    for record in records:
        by_unit[record.u or record.n].append(record)
    return [like[0] if len(like) == 1 else _mean(like) for like in by_unit.values()]


def _mean(like: Sequence[Record]) -> Record:
    """Returns the mean of readings. It is named after the first, since two means must not share a name."""
    mean, oldest = round(fmean(record.v for record in like), 6), min(record.t for record in like)
    return Record(f"mean/{like[0].n}", mean, like[0].u, oldest, of=" ".join(record.n for record in like))


def packed(records: Sequence[Record], limit: int) -> list[list[Record]]:
    """Splits records into packs of at most `limit` bytes, by first fit with the largest first.

    A record that is over the limit goes alone.
    """
    packs: list[list[Record]] = []
    rooms: list[int] = []
    sized = [(len(encode(record)) + 1, record) for record in records]
    for size, record in sorted(sized, key=lambda pair: -pair[0]):
        place = next((n for n, room in enumerate(rooms) if room >= size), len(rooms))
        if place == len(rooms):
            packs.append([])
            rooms.append(limit - 1)
        packs[place].append(record)
        rooms[place] -= size
    return packs
