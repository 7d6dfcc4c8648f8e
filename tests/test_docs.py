import inspect
import re
import runpy
import sys
from typing import get_origin

import pytest
from support.pages import PAGES, blocks_in, needs_docker
from support.runs import CHECKOUT, motebed, on_time, run_scenario

from motebed import api, plugin

ON_REAL_PACKETS = [pytest.mark.needs("emulation", "mosquitto-clients")]


def has_command(example):
    return "role: command" in example


def blocks(language):
    """Those that need Docker are run by test_containers.py, and the plug-in's by test_plugins.py.

    Compose's are run by test_compose_runs.py, and those for CI by test_pytest_plugin.py.
    """
    return [
        pytest.param(page, block, id=f"{page.stem}-{number}", marks=ON_REAL_PACKETS * has_command(block))
        for page in PAGES
        if page.name not in ("compose.md", "ci.md")
        for number, block in enumerate(blocks_in(page, language))
        if not needs_docker(block) and "role: copies." not in block
    ]


def test_the_reference_is_current():
    made = runpy.run_path(CHECKOUT / "docs/make_reference.py")
    assert made["TARGET"].read_text() == made["reference"](), "run docs/make_reference.py"


@pytest.mark.parametrize(("page", "example"), blocks("yaml"))
def test_an_example_passes(page, example, tmp_path):
    def attempt(folder):
        for program in blocks_in(page, "python"):
            if name := re.match(r"# (\w+\.py)\n", program):
                (folder / name[1]).write_text(program)
        return run_scenario("run" if has_command(example) else "sim", example, folder)

    results = on_time(attempt, tmp_path)
    assert results.status == 0, results.stdout + results.stderr


@pytest.mark.parametrize(("page", "program"), blocks("python"))
def test_a_python_example_runs(page, program, tmp_path):
    done = motebed("-c", program, command=[sys.executable], cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_no_example_escapes_these_tests():
    fences = {(page.stem, kind) for page in PAGES for kind in re.findall(r"```(\w+)", page.read_text())}
    others = {fence for fence in fences if fence[1] not in ("yaml", "python", "text")}
    assert others == {("README", "sh"), ("tutorial", "sh"), ("extending", "toml")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(CHECKOUT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_reference_figure_is_shown_by_a_page():
    made = runpy.run_path(CHECKOUT / "docs/make_results.py")
    assert set(made["TARGET"].rglob("*.svg")) == made["shown_figures"]()


@pytest.mark.parametrize(("module", "page"), [(plugin, "extending.md"), (api, "studies.md")])
def test_each_public_name_is_in_the_manual(module, page):
    code = " ".join(re.findall(r"`([^`\n]+)`", (CHECKOUT / "docs" / page).read_text()))
    assert [name for name in module.__all__ if not re.search(rf"\b{name}\b", code)] == []


@pytest.mark.parametrize("module", [plugin, api])
def test_each_public_class_and_function_has_a_docstring(module):
    found = [getattr(module, name) for name in module.__all__]
    classes = [each for each in found if inspect.isclass(each) and not get_origin(each)]
    members = [member for each in classes for name, member in vars(each).items() if not name.startswith("_")]
    functions = [
        each for each in (*found, *members) if inspect.isfunction(each) and each.__name__ != "<lambda>"
    ]
    assert [each.__qualname__ for each in (*classes, *functions) if not each.__doc__] == []


def test_the_architecture_maps_each_folder_and_each_process():
    source, page = CHECKOUT / "src/motebed", (CHECKOUT / "docs/architecture.md").read_text()
    folders = [f"{path.parent.relative_to(source)}/" for path in source.glob("*/**/__init__.py")]
    processes = [f"processes/{path.name}" for path in source.glob("engines/emu/processes/[a-z]*.py")]
    assert [
        name for name in (*folders, *processes) if f"`{name}`" not in page and f" {name} " not in page
    ] == []
