"""Puts the bytes of a TCP connection in order, for tracking and for dissection."""


class Stream:
    """Puts one direction of a TCP connection in order. A byte that is sent twice comes out once."""

    def __init__(self, first_seq: int) -> None:
        self._first = first_seq
        self.given = 0
        """How many bytes have come out."""
        self._early: dict[int, bytes] = {}
        self._end: int | None = None

    @property
    def is_finished(self) -> bool:
        """Says whether everything up to the FIN has come out."""
        return self._end is not None and self.given >= self._end

    def offset(self, seq: int) -> int:
        """Returns how many bytes come before a sequence number. Those wrap at 32 bits."""
        return self.given + (seq - self._first - self.given + 2**31) % 2**32 - 2**31

    def add(self, seq: int, data: bytes, *, is_last: bool = False) -> bytes:
        """Takes a segment, and returns the bytes that now follow on from the earlier ones."""
        return self.add_at(self.offset(seq), data, is_last=is_last)

    def add_at(self, start: int, data: bytes, *, is_last: bool = False) -> bytes:
        """Does the same, for a segment whose offset is known."""
        if is_last:
            self._end = start + len(data)
        if start > self.given:
            if len(data) > len(self._early.get(start, b"")):
                self._early[start] = data
            return b""
        if not self._early:
            return self._take(start, data)
        parts = [self._take(start, data)]
        for start in sorted(self._early):
            if start > self.given:
                break
            parts.append(self._take(start, self._early.pop(start)))
        return b"".join(parts)

    def _take(self, start: int, data: bytes) -> bytes:
        new = data[self.given - start :]
        self.given += len(new)
        return new

    def skip_to(self, start: int) -> None:
        """Gives up the bytes that are missing before an offset."""
        self.given = start
        self._early.clear()
