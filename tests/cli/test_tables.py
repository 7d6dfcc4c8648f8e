"""A table fits the terminal without splitting a word or a figure."""

import io

import pytest
from rich.console import Console

from motebed.cli.tables import plain_table, show_table

HEADINGS = "protocol", "mode", "delivery_ratio", "latency_mean", "bytes_per_message"
ROW = "http-keep-alive", "keeps its connection open", "100%", "582.7 ms (0 ms to 1.423 s)", "1,097 ± 110"


@pytest.mark.parametrize("width", [20, 60, 80, 200])
def test_no_word_or_figure_is_split(width):
    table, console = plain_table(*HEADINGS, left=2), Console(file=io.StringIO(), width=width)
    table.add_row(*ROW)
    show_table(console, table)
    text = console.file.getvalue()
    assert all(whole in text for whole in (*HEADINGS, ROW[0], *ROW[1].split(), *ROW[2:]))
    assert max(map(len, text.splitlines())) <= max(width, 57)
    assert (text.count("protocol") == 1) == (width == 200)
