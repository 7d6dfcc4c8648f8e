"""Turns what a packet holds into text that is short and safe to print."""

_LONGEST_IN_LABEL, _LONGEST_IN_FIELD = 60, 300
_NO_SPACING = str.maketrans("", "", "\r\n\t")


def printable(text: str, longest: int = _LONGEST_IN_FIELD) -> str:
    """Cuts text short, and writes its control characters as escapes."""
    if len(text) > longest:
        text = text[:longest] + "…"
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def short(text: str) -> str:
    """Does the same for a name in a label."""
    return printable(text, _LONGEST_IN_LABEL)


def shown(data: bytes) -> str:
    """Returns text as text, and other bytes in hexadecimal."""
    start = data[: 4 * _LONGEST_IN_FIELD + 4]
    text = start.decode(errors="replace")
    visible = text[:_LONGEST_IN_FIELD].translate(_NO_SPACING)
    if visible.isprintable() and "\ufffd" not in visible:
        return printable(text)
    return printable(start.hex(" "))


def count_bytes(size: int) -> str:
    return "1 byte" if size == 1 else f"{size} bytes"


def yes_or_no(flag: object) -> str:
    return "yes" if flag else "no"
