"""Writes verdicts as JUnit XML: a suite for each run, and a test case for each expectation."""

import re
from pathlib import Path
from typing import Protocol
from xml.etree import ElementTree

from motebed.results.run_result import RunResult

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class _Study(Protocol):
    """Declares the part of a `Summary` that is read here, since that module imports this one."""

    scenario: str
    engine: str
    planned_runs: int
    runs: list[RunResult]


def junit_xml(summary: _Study) -> str:
    suites = ElementTree.Element("testsuites", name=f"{summary.scenario} ({summary.engine})")
    suites.extend(_suite(f"{summary.scenario}.{summary.engine}.{run.folder}", run) for run in summary.runs)
    if len(summary.runs) < summary.planned_runs:
        suite = ElementTree.SubElement(suites, "testsuite", name=summary.scenario)
        case = ElementTree.SubElement(suite, "testcase", classname=summary.scenario, name="every run is made")
        ElementTree.SubElement(case, "error", message=f"{len(summary.runs)} of {summary.planned_runs} were")
    for element in (*suites, suites):
        for attribute, tag in (
            ("tests", "testcase"),
            ("failures", "failure"),
            ("errors", "error"),
            ("skipped", "skipped"),
        ):
            element.set(attribute, str(len(element.findall(f".//{tag}"))))
    ElementTree.indent(suites)
    text = ElementTree.tostring(suites, encoding="unicode")
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + _NOT_XML.sub("\ufffd", text) + "\n"


def _suite(name: str, run: RunResult) -> ElementTree.Element:
    suite = ElementTree.Element("testsuite", name=name)
    properties = ElementTree.SubElement(suite, "properties")
    for key, value in {**run.params, "seed": run.seed, "repetition": run.repetition}.items():
        ElementTree.SubElement(properties, "property", name=key, value=str(value))
    sound = ElementTree.SubElement(suite, "testcase", classname=name, name="the run is conclusive")
    if run.problems:
        ElementTree.SubElement(sound, "error", message=run.problems[0].splitlines()[0]).text = "\n".join(
            run.problems
        )
    for checked in run.expectations:
        case = ElementTree.SubElement(suite, "testcase", classname=name, name=checked.expect)
        if run.problems:
            ElementTree.SubElement(case, "skipped", message=f"inconclusive; {checked.found}")
        elif not checked.holds:
            failure = ElementTree.SubElement(case, "failure", message=checked.found)
            failure.text = f"In the folder of these results, see: {run.next_command(checked, Path())}"
    if not run.expectations and not run.problems:
        case = ElementTree.SubElement(suite, "testcase", classname=name, name="expectations")
        ElementTree.SubElement(case, "skipped", message="nothing was checked: the scenario has no `expect`")
    losses = [f"lost: {count:,} by {cause}" for cause, count in run.losses.items()]
    if lines := [*(f"note: {notice}" for notice in run.notices), *losses]:
        ElementTree.SubElement(suite, "system-out").text = "\n".join(lines)
    return suite
