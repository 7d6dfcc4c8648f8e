"""Gives all figures the same look, and saves them."""

import base64
import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from motebed.results.derived_files import BLANK_SEAL, is_figure, sealed
from motebed.results.files import make_folder, write_bytes

# With no date, the same results give the same bytes.
_METADATA: dict[str, dict[str, str | None]] = {
    "svg": {"Date": None, "Identifier": BLANK_SEAL},
    "pdf": {"CreationDate": None, "Subject": BLANK_SEAL},
}
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    # A user's $ is a dollar sign.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "motebed",
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Picture:
    """Holds a saved figure as the page embeds it."""

    name: str
    title: str
    caption: str
    data_url: str


@contextmanager
def house_style() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        # The browser has the glyphs for a name in another script, though matplotlib's font may not.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        yield


def new_figure(width: float = 5.2, height: float = 3.2) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def time_unit(largest: float) -> tuple[float, str]:
    """Returns the factor and the unit in which to draw times of up to `largest` seconds."""
    return (1000, "ms") if largest < 1 else (1, "s")


def _is_free(path: Path) -> bool:
    return not os.path.lexists(path) or is_figure(path)


def save(figure: Figure, folder: Path, name: str, title: str, caption: str = "") -> Picture:
    """Writes the figure as SVG and PDF. Where a user's file has its name, it takes `NAME-2` and so on."""
    make_folder(folder)
    names = chain([name], (f"{name}-{number}" for number in count(2)))
    name = next(each for each in names if all(_is_free(folder / f"{each}.{kind}") for kind in _METADATA))
    content = {}
    for kind, metadata in _METADATA.items():
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, metadata=metadata)
        content[kind] = sealed(f"{name}.{kind}", buffer.getvalue())
        write_bytes(folder / f"{name}.{kind}", content[kind])
    return Picture(
        name, title, caption, "data:image/svg+xml;base64," + base64.b64encode(content["svg"]).decode()
    )
