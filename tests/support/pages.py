"""The manual's pages, and the examples in them."""

import re

from support.runs import CHECKOUT

PAGES = sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("[a-z]*/*.md"), *CHECKOUT.glob("docs/*/*.md")])


def blocks_in(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def needs_docker(example):
    return "role: container" in example


def named_blocks(page):
    """Returns the examples whose first line is a comment with a file's name, by that name."""
    found = (re.match(r"# (\S+\.\w+)\n", block) for block in blocks_in(page, "(?:yaml|python)"))
    return {name[1]: name.string for name in found if name}
