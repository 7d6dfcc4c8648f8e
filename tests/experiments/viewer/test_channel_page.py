"""A shared radio on the page of a run, in Chromium, and in the report."""

import re

import pytest
from playwright.sync_api import expect
from support.browser import browser, open_page  # noqa: F401
from support.runs import motebed, run_scenario

in_chromium = pytest.mark.needs("chromium")

WALK = """
    duration: 10s
    channels: {pan: {kind: 802.15.4}}
    nodes:
      echo: {role: udp.echo}
      still: {role: udp.ping, to: echo, every: 500ms, channel: pan, position: [0, 20]}
      walker:
        role: udp.ping
        to: echo
        every: 500ms
        channel: pan
        position: [0, 0]
        waypoints: [{at: 10s, position: [100, 0]}]
    faults: [{at: 7s, for: 1s, jam: pan}]
"""
CROWD = """
    duration: 60s
    channels: {air: {kind: lora}}
    nodes:
      server: {role: coap.server}
      s: {role: coap.device, count: 1000, channel: air, to: server, every: 200s, confirmable: false}
"""


def address_of(results):
    done = motebed("view", results.folder, "--no-open")
    assert done.returncode == 0, done.stderr
    return (results.folder / "run-0001/view.html").as_uri()


def point_of(element):
    return [float(each) for each in re.findall(r"-?[\d.]+", element.get_attribute("transform"))]


@in_chromium
def test_nodes_are_drawn_to_scale_as_they_move_out_of_range_and_a_jam_shows(tmp_path, open_page):  # noqa: F811
    page = open_page(address_of(run_scenario("sim", WALK, tmp_path)) + "#t=2")
    air = page.locator("#air")
    walker, still = (air.get_by_role("button", name=re.compile(f"^{name}")) for name in ("walker", "still"))
    expect(walker).to_have_attribute("aria-label", "walker")
    (x, y), metres = (
        point_of(air.locator(".gateway")),
        float(air.locator(".length").text_content().split()[0]),
    )
    scale = air.locator(".scale").evaluate("bar => bar.getBBox().width") / metres
    assert point_of(still) == pytest.approx([x, y - 20 * scale], abs=0.2)
    assert point_of(walker) == pytest.approx([x + 20 * scale, y], abs=0.2)
    assert float(air.locator(".range").get_attribute("r")) / scale == pytest.approx(31.1, abs=0.1)
    expect(air).not_to_contain_text("jammed")

    page.evaluate("location.hash = 't=6'")
    expect(walker).to_have_attribute("aria-label", "walker, lost otherwise")
    assert point_of(walker) == pytest.approx([x + 60 * scale, y], abs=0.2)
    page.evaluate("location.hash = 't=7.5'")
    expect(air).to_contain_text("pan is jammed")
    page.evaluate("location.hash = 't=8.5'")
    expect(air).not_to_contain_text("jammed")

    still.click()
    expect(page.locator("#details h3")).to_have_text("still")
    page.locator("#map-choice").select_option(label="Whole network")
    expect(page.locator("#map").get_by_role("button", name="echo")).to_be_visible()
    expect(air).to_be_hidden()


@in_chromium
def test_a_crowd_with_no_positions_shows_each_collision(tmp_path, open_page):  # noqa: F811
    results = run_scenario("sim", CROWD, tmp_path)
    collided = [row["sender"] for row in results.table("run-0001/lost.csv") if row["cause"] == "collision"]
    assert collided
    page = open_page(address_of(results) + "#t=1000")
    page.locator("#map-choice").select_option(label="Channel air")
    expect(page.locator("#air .radio")).to_have_count(1000)
    expect(page.locator("#air-remark")).to_contain_text(f"{len(collided)} packets lost to collisions, and 0")
    assert set(page.locator("#air .collided title").all_text_contents()) == set(collided)
    expect(page.locator("#air .scale")).to_have_count(0)


def test_the_report_draws_a_channel_between_its_nodes_and_their_switch(tmp_path):
    results = run_scenario("sim", WALK, tmp_path, "--report")
    (figure,) = results.folder.rglob("topology.svg")
    assert ">pan<" in figure.read_text()
    assert figure.read_text().count("stroke-dasharray") == 2
