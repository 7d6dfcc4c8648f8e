"""Reads YAML into plain mappings, lists and text, and remembers the line of each."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from motebed.errors import BadInput, Place
from motebed.settings import NullWord
from motebed.user_files import UserFile

KeyPath = tuple[str | int, ...]

MAX_DEPTH = 40
MAX_VALUES = 300_000
MAX_TEXT = 100_000
_CHARACTERS_A_VALUE = 100
_NO_BREAK_AFTER_KEY = re.compile(r" *(-|(- )?[\w.-]+:)\xa0")
_NO_SPACE_AFTER_KEY = re.compile(r" *(- )?[\w.-]+:[^\s:]+$")
_UNQUOTED_SIGN = re.compile(r" *(- )?[\w.-]+: +([*&%@`]|\{\w*\}\S|\[\w*\]\S)")
_SURROGATE = re.compile("[\\ud800-\\udfff]")
_MERGE_TAG = "tag:yaml.org,2002:merge"


class Verbatim(str):
    """Marks text from another kind of file, in which `$` names no parameter."""


@dataclass
class Document:
    """Holds a file's values, and where each was written.

    Every scalar is text, since YAML's guesses (`no`, `010`, `3.10`) are wrong for names.
    """

    source: str
    data: Any = None
    places: dict[KeyPath, Place] = field(default_factory=dict)
    params_at: dict[KeyPath, list[str]] = field(default_factory=dict)
    """The parameters that each value was made from."""
    notices: list[str] = field(default_factory=list)
    """Notices of what was passed over in reading the file, or the files that it brings in."""
    services: dict[str, str] = field(default_factory=dict)
    """The Compose file of each node that came from one."""
    left_out: frozenset[str] = frozenset()
    """The nodes whose `when` does not hold."""
    readings: list[str] = field(default_factory=list)
    """How each column of its traces, and each attribute of its map, was read."""

    def place(self, path: KeyPath) -> Place:
        """Returns the file and line of a value, or of the nearest thing around it that was written down."""
        while path and path not in self.places:
            path = path[:-1]
        return self.places.get(path, Place(self.source, 1))

    def error(self, path: KeyPath, cause: str) -> BadInput:
        """Returns an error that points at a value, and names the parameter that it came from, if any."""
        made_from = (self.params_at.get(path[:length]) for length in range(len(path), 0, -1))
        if names := next(filter(None, made_from), None):
            cause += f" (from the parameter {names[0]})"
        return BadInput(cause, self.place(path))

    def why_absent(self, name: str) -> str | None:
        """Says why a node that the scenario writes is not in this run, if `when` or `count` left it out.

        Ask only about a name that stands for no node.
        """
        if name in self.left_out:
            return f"{name!r} is left out of this run, since its `when` does not hold"
        if name in (self.data or {}).get("nodes", ()):
            return f"{name!r} has no node, since its `count` is 0"
        return None

    def notice(self, path: KeyPath, text: str) -> str:
        """Returns the text, led by the name of the file and the line that it is about."""
        return _located(text, self.place(path))

    def graft(self, path: KeyPath, other: "Document") -> None:
        """Makes errors under `path` point into the other file."""
        self.places[path] = other.place(())
        self.places.update({path + inner: place for inner, place in other.places.items()})


def values_in(text: str) -> int:
    """Returns what a text counts against the limit on values. A long one that is reused is endless too."""
    return 1 + len(text) // _CHARACTERS_A_VALUE


def _located(text: str, place: Place) -> str:
    return f"{Place(Path(place.source).name, place.line)}: {text}"


def read_document(path: Path) -> Document:
    return parse_document(UserFile.read(path).text(), str(path))


def parse_document(text: str, source: str) -> Document:
    """Parses YAML text. `source` names it in errors. Raises BadInput."""
    # Tabs and no-break spaces at the end of a line are invisible, and YAML trips over them.
    lines = [line.rstrip() for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        indentation = line[: len(line) - len(line.lstrip())]
        if indentation.strip(" "):
            if line.lstrip().startswith("#"):
                lines[number - 1] = ""
                continue
            culprit = "a tab" if "\t" in indentation else "a no-break space"
            raise BadInput(f"this line is indented with {culprit}; use plain spaces", Place(source, number))
        if _NO_BREAK_AFTER_KEY.match(line):
            raise BadInput("a no-break space follows the : or -; use a plain space", Place(source, number))
    try:
        root = _compose("\n".join(lines), source)
    except yaml.MarkedYAMLError as error:
        raise _explain(error, lines, source) from None
    except yaml.reader.ReaderError as error:
        number = "\n".join(lines).count("\n", 0, error.position) + 1
        raise BadInput("this line holds a control character", Place(source, number)) from None
    if root is None:
        raise BadInput("is empty", Place(source, 1))
    document = Document(source)
    document.data = _Converter(document).convert(root, ())
    return document


def _compose(text: str, source: str) -> yaml.Node | None:
    """Returns YAML's tree of nodes.

    libyaml is tried first, since it is many times quicker. Where it fails, PyYAML's own parser has the
    clearer message.
    """
    with suppress(yaml.YAMLError, UnicodeError):
        return _compose_within_limits(text, source, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    return _compose_within_limits(text, source, yaml.SafeLoader)


def _compose_within_limits(text: str, source: str, loader: Any) -> yaml.Node | None:
    """Composes the tree, after a first pass that checks its depth and size.

    That pass stops at a limit, with the rest unread and before composing can overflow the stack.
    """
    depth = values = 0
    for event in yaml.parse(text, loader):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if isinstance(event, yaml.NodeEvent):
            values += 1
        if depth > MAX_DEPTH:
            cause = f"nested more than {MAX_DEPTH} deep"
        elif values > MAX_VALUES:
            cause = f"the file holds more than {MAX_VALUES:,} keys and values; use `count` for many nodes"
        elif isinstance(event, yaml.ScalarEvent) and len(event.value) > MAX_TEXT:
            cause = f"this value has more than {MAX_TEXT:,} characters"
        else:
            continue
        raise BadInput(cause, Place(source, event.start_mark.line + 1 if event.start_mark else None))
    root: yaml.Node | None = yaml.compose(text, loader)
    return root


def _explain(error: yaml.MarkedYAMLError, lines: list[str], source: str) -> BadInput:
    mark = error.problem_mark or error.context_mark
    number = min(mark.line + 1, len(lines)) if mark else 1
    cause = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f" ({error.context} that starts on line {error.context_mark.line + 1})"
    line = lines[number - 1]
    unspaced = (n for n in (number, number - 1) if n and _NO_SPACE_AFTER_KEY.match(lines[n - 1]))
    if "flow" in (error.context or "") and "${" in line:
        cause += ". A parameter is written $name, without { }; quote any other text that holds them"
    elif "flow" in (error.context or ""):
        cause += ". Close every { and [; inside them, put commas between items, "
        cause += "and quote any text that holds { } [ ] , or #"
    elif earlier := next(unspaced, None):
        return BadInput("not valid YAML: put a space after the colon", Place(source, earlier))
    elif _UNQUOTED_SIGN.match(line):
        cause += ". Quote a text that starts with { [ * & % @ or `"
    elif "block" in (error.context or ""):
        cause += ". Check the indentation"
    elif "mapping values" in (error.problem or ""):
        cause += ". Check the indentation, and quote any text that holds ': '"
    return BadInput(cause, Place(source, number))


class _Converter:
    """Turns YAML's nodes into plain values, and notes the line of each in the document."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._values = 0

    def convert(self, node: yaml.Node, path: KeyPath) -> Any:
        self._count_value(node, len(path))
        self._document.places.setdefault(path, self._place(node))
        if node.tag.startswith("!"):
            text = f"the YAML tag {node.tag} is ignored, and what follows it is taken as written"
            self._document.notices.append(_located(text, self._place(node)))
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, (*path, index)) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            mapping = {}
            for key, (key_node, value_node) in self._entries(node, len(path)).items():
                self._document.places[(*path, key)] = self._place(key_node)
                mapping[key] = self.convert(value_node, (*path, key))
            return mapping
        return self._scalar(node)

    def _scalar(self, node: yaml.Node) -> str | None:
        text: str = node.value
        if _SURROGATE.search(text):
            raise BadInput("this text holds half of a Unicode pair", self._place(node))
        if getattr(node, "style", None):
            return text
        if text.startswith(("\u201c", "\u2018")):
            raise BadInput(f'{text} is in curly quotes; use straight ones (")', self._place(node))
        if text.lower() in ("null", "~"):
            return NullWord(text)
        return text or None

    def _entries(self, node: yaml.MappingNode, depth: int) -> dict[str, tuple[yaml.Node, yaml.Node]]:
        """Returns a mapping's nodes by key, with what `<<` merges in. Refuses duplicate keys."""
        self._count_value(node, depth)
        own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        merged: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        for key_node, value_node in node.value:
            if key_node.tag == _MERGE_TAG:
                for base in value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]:
                    if not isinstance(base, yaml.MappingNode):
                        raise BadInput("<< can only merge mappings", self._place(key_node))
                    merged = self._entries(base, depth + 1) | merged
                continue
            if not isinstance(key_node, yaml.ScalarNode):
                raise BadInput("a key must be plain text; quote it", self._place(key_node))
            key = unicodedata.normalize("NFC", self._scalar(key_node) or "").strip()
            if key in own:
                first = self._place(own[key][0]).line
                raise BadInput(f"duplicate key {key!r}; it is first on line {first}", self._place(key_node))
            own[key] = key_node, value_node
        return merged | own

    def _count_value(self, node: yaml.Node, depth: int) -> None:
        """Counts a value against the limits on size and depth. Aliases can make a small file endless."""
        self._values += values_in(node.value) if isinstance(node, yaml.ScalarNode) else 1
        if depth > MAX_DEPTH:
            raise BadInput(f"nested more than {MAX_DEPTH} deep, or an alias holds itself", self._place(node))
        if self._values > MAX_VALUES:
            raise BadInput(
                f"the file and its aliases expand to more than {MAX_VALUES:,} values", self._place(node)
            )

    def _place(self, node: yaml.Node) -> Place:
        return Place(self._document.source, node.start_mark.line + 1)
