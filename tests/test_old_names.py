"""A program that was written against an earlier release keeps working."""

import inspect
import re
import sys
from importlib import import_module
from operator import attrgetter

import pytest
from support.runs import CHECKOUT, TESTS, motebed

from motebed._moved import MODULES, NAMES

RELEASED = dict(line.split(":") for line in (TESTS / "stored/names-1.txt").read_text().splitlines())


def test_every_released_module_and_name_still_imports():
    program = "\n".join(
        f"from {module} import {', '.join(names.split())}" if names else f"import {module}"
        for module, names in RELEASED.items()
    )
    done = motebed(command=[sys.executable, "-"], input=program, env={"PYTHONWARNINGS": "default"})
    assert done.returncode == 0, done.stderr


def test_an_old_module_is_the_new_one():
    assert import_module("motebed.controller.core") is import_module("motebed.controller.failover.core")
    assert "notifications" in import_module("motebed.results.families.proxy").METRICS


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError):
        from motebed.engines.emu.linux import nothing  # noqa: F401
    with pytest.raises(ImportError):
        import_module("motebed.results.families.nothing")


def test_old_members_and_keywords_work():
    from motebed.experiments.hunt.schedules import Strike, Trial
    from motebed.nodes import coap
    from motebed.nodes.role import Role

    trial = Trial(1, strikes=(Strike(1, 2, "crash", ("a",)),))
    assert trial.strikes == trial.faults
    assert Role("", None, None, needs_mosquitto=True).needs_mosquitto
    assert coap.ROLES == {"coap.device": "device", "coap.gateway": "gateway", "coap.server": "server"}


@pytest.mark.parametrize("module", NAMES)
def test_each_old_keyword_leads_to_a_parameter(module):
    for old, new in NAMES[module].items():
        if old.endswith(")"):
            function = attrgetter(old.partition("(")[0])(import_module(f"motebed.{module}"))
            assert new.partition("=")[0] in inspect.signature(function).parameters, old


def test_motebed_itself_uses_no_old_module():
    old = re.compile(rf"\bmotebed\.({'|'.join(map(re.escape, MODULES))})\b(?!\.)")
    assert [path.name for path in (CHECKOUT / "src").rglob("*.py") if old.search(path.read_text())] == []
