import re
import runpy
import sys

import pytest
from support.pages import PAGES, blocks_in, needs_docker
from support.runs import CHECKOUT, motebed, run_scenario


def blocks(language):
    """Those that need Docker are run by emulation/test_containers.py."""
    return [
        pytest.param(page, block, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, block in enumerate(blocks_in(page, language))
        if not needs_docker(block)
    ]


def test_the_reference_is_current():
    made = runpy.run_path(CHECKOUT / "docs/make_reference.py")
    assert made["TARGET"].read_text() == made["reference"](), "run docs/make_reference.py"


@pytest.mark.parametrize(("page", "example"), blocks("yaml"))
def test_an_example_passes(page, example, tmp_path):
    for program in blocks_in(page, "python"):
        if name := re.match(r"# (\w+\.py)\n", program):
            (tmp_path / name[1]).write_text(program)
    results = run_scenario("sim", example, tmp_path)
    assert results.status == 0, results.stdout + results.stderr


@pytest.mark.parametrize(("page", "program"), blocks("python"))
def test_a_python_example_runs(page, program, tmp_path):
    done = motebed("-c", program, command=[sys.executable], cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_no_example_escapes_these_tests():
    fences = {(page.stem, kind) for page in PAGES for kind in re.findall(r"```(\w+)", page.read_text())}
    others = {fence for fence in fences if fence[1] not in ("yaml", "python", "text")}
    assert others == {("README", "sh"), ("tutorial", "sh")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(CHECKOUT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
