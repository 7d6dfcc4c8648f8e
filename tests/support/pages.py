"""The manual's pages, and the examples in them."""

import re

from support.runs import CHECKOUT

PAGES = sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("[a-z]*/*.md"), *CHECKOUT.glob("docs/*/*.md")])


def blocks_in(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def needs_docker(example):
    return "role: container" in example
