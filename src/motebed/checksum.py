"""Computes the Internet checksum (RFC 1071)."""


def checksum(data: bytes) -> int:
    """Returns the checksum of these bytes, which is 0 if they hold a correct one already."""
    # 2**16 is 1 modulo 0xFFFF, so the whole number has the same remainder as the sum of its words.
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF
