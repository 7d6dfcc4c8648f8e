from pathlib import Path

import pytest

from motebed.errors import BadInput
from motebed.scenario.compose.variables import interpolate, read_env_file
from motebed.user_files import UserFile

KNOWN = {"SET": "v", "EMPTY": ""}


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("$SET/${SET}x", "v/vx"),
        ("${SET:-d} ${EMPTY:-d} ${NONE:-d}", "v d d"),
        ("${SET-d} ${EMPTY-d} ${NONE-d}", "v  d"),
        ("${SET:+o} ${EMPTY:+o} ${NONE:+o}", "o  "),
        ("${SET+o} ${EMPTY+o} ${NONE+o}", "o o "),
        ("${SET:?e}${EMPTY?e}", "v"),
        ("${NONE:-${EMPTY:-$SET}}", "v"),
        ("${SET:-${NONE:?unused}}", "v"),
        ('${NONE:-{"a": 1}}', '{"a": 1}'),
        ("$$SET $${SET} $$$SET $1 $(x) $", "$SET ${SET} $v $1 $(x) $"),
    ],
)
def test_interpolation(text, filled):
    assert interpolate(text, KNOWN, pytest.fail) == filled


@pytest.mark.parametrize("text", ["${EMPTY:?}", "${NONE?}", "${SET", "${}", "${1}", "${N:-" * 50 + "}" * 50])
def test_bad_interpolation_is_refused(text):
    with pytest.raises(ValueError, match=r"needs a value|plain dollar|nested"):
        interpolate(text, KNOWN, pytest.fail)


def read(text):
    return read_env_file(UserFile(Path("a.env"), text.encode()), KNOWN, [])


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("A=b # comment", "b"),
        ("A=b# no comment", "b# no comment"),
        ('export A = "b # c" # comment', "b # c"),
        ("A: http://b=c", "http://b=c"),
        ("A='$SET\\t\\\\'", "$SET\\t\\\\"),
        ("A='Let\\'s'", "Let's"),
        ('A="$SET\\t\\"\\$SET\\\\"', 'v\t"$SET\\'),
        ("A=b\\tc", "b\\tc"),
        ('A="two\nlines"', "two\nlines"),
        ("B=1\r\nA=$B$SET\r\n", "1v"),
        ("A=", ""),
        ("A", None),
    ],
)
def test_env_file(line, value):
    assert read(line).get("A") == value


@pytest.mark.parametrize("line", ['A="open', "two words=1", "A=${", "A=\u201cb\u201d", "A;B"])
def test_a_bad_env_file_names_its_line(line):
    with pytest.raises(BadInput, match=r"^a\.env:4: "):
        read(f"# first\nOK=1\n\n{line}\n")
