"""Writes one run's scenario back out."""

from typing import Any

import yaml

from motebed.scenario.model import FORMAT
from motebed.scenario.plan import Plan
from motebed.scenario.reading.params import escape
from motebed.settings import NullWord


class _TextDumper(yaml.SafeDumper):
    """Writes YAML with few quotes.

    Our reader takes every scalar as text, so only what it would misread needs them.
    """

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def _text(self, text: str) -> yaml.ScalarNode:
        is_misread = text.lower() in ("null", "~", "", "<<") or text[0] in "\u201c\u2018"
        if is_misread and not isinstance(text, NullWord):
            return self.represent_scalar("tag:yaml.org,2002:str", text, style='"')
        guessed_tag = self.resolve(yaml.ScalarNode, text, (True, False))  # type: ignore[no-untyped-call]
        return self.represent_scalar(guessed_tag, str(text))


_TextDumper.add_representer(str, _TextDumper._text)
_TextDumper.add_multi_representer(str, _TextDumper._text)


def expanded_scenario(plan: Plan) -> str:
    """Returns the YAML of a scenario that stands alone and repeats exactly this run."""
    fixed = {"seed": plan.seeds.seed, "repeat": 1, "first_repetition": plan.seeds.repetition}
    data = {"format": FORMAT, **escape(dict(plan.expanded)), **fixed}
    return yaml.dump(data, Dumper=_TextDumper, sort_keys=False, allow_unicode=True, width=110)
