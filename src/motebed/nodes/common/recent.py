"""Remembers things for a time, in bounded memory."""

from collections import deque
from collections.abc import Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


class Recent(dict[Key, Value], Generic[Key, Value]):
    """Is a dict whose entries expire.

    They must come through `add`, and stay for at least `lifetime` unless there are more than `capacity`.
    """

    def __init__(self, lifetime: float, capacity: int = 200_000) -> None:
        self._lifetime = lifetime
        self._capacity = capacity
        self._expiries: deque[tuple[float, Key]] = deque()

    def add(self, key: Key, value: Value, now: float) -> None:
        """Sets an entry. One that exists already keeps its time of expiry."""
        if key not in self:
            self._expiries.append((now + self._lifetime, key))
        self[key] = value

    def expire(self, now: float) -> None:
        """Removes the entries that have expired, and the oldest ones beyond the capacity."""
        expiries = self._expiries
        while expiries and (expiries[0][0] < now or len(expiries) > self._capacity):
            del self[expiries.popleft()[1]]
