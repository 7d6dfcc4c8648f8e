"""Joins the files in `page/` into one HTML text, which loads nothing else."""

import gzip
import json
from base64 import b64encode
from hashlib import sha256
from pathlib import Path

import msgspec
from jinja2 import Environment

from motebed.experiments.viewer.page_data import PageData

_FOLDER = Path(__file__).with_name("page")
_START = 'import "page/main.js";'


def offline_page(data: PageData) -> str:
    """Returns the page with its data inside. The same data gives the same text."""
    # In base64, no text of a user's can close the element that holds it.
    packed = gzip.compress(msgspec.json.encode(data), compresslevel=6, mtime=0)
    return _page(data.title, _base64(packed))


def live_page() -> str:
    """Returns the page that fetches `data.json` from beside itself, while the verdict is `running`."""
    return _page("Live run", None)


def _page(title: str, packed: str | None) -> str:
    modules = {
        f"page/{path.name}": f"data:text/javascript;charset=utf-8;base64,{_base64(path.read_bytes())}"
        for path in sorted(_FOLDER.glob("*.js"))
    }
    import_map = json.dumps({"imports": modules}, indent=1)
    library = f"/*\n{_text('vendor/LICENSE')}\n*/\n{_text('vendor/uPlot.iife.min.js')}"
    sheets = ["vendor/uPlot.min.css", *sorted(path.name for path in _FOLDER.glob("*.css"))]
    style = "\n".join(map(_text, sheets))
    policy = [
        "default-src 'none'",
        f"script-src data: {_hash(import_map)} {_hash(library)} {_hash(_START)}",
        f"style-src {_hash(style)}",
        "img-src data:",
        "connect-src 'self'" if packed is None else "connect-src 'none'",
        "base-uri 'none'",
        "form-action 'none'",
        # The browser then refuses to read any text as HTML.
        "require-trusted-types-for 'script'",
        "trusted-types 'none'",
    ]
    template = Environment(autoescape=True, keep_trailing_newline=True).from_string(_text("index.html"))
    return template.render(
        title=title,
        policy="; ".join(policy),
        style=style,
        import_map=import_map,
        library=library,
        start=_START,
        packed=packed,
    )


def _text(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


def _base64(content: bytes) -> str:
    return b64encode(content).decode()


def _hash(inline: str) -> str:
    return f"'sha256-{_base64(sha256(inline.encode()).digest())}'"
