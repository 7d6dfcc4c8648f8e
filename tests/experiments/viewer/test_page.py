"""The page of a simulated run, as a user drives it in Chromium."""

import re
from itertools import pairwise
from urllib.parse import quote

import pytest
from playwright.sync_api import expect
from support.browser import browser, open_page  # noqa: F401
from support.runs import motebed, run_scenario

pytestmark = pytest.mark.needs("chromium")

# The link is cut while the third message would cross it.
CUT = """
    duration: 2s
    drain: 1s
    topology:
      switches: [field, core]
      links: [{between: [field, core], delay: 10ms}]
    nodes:
      server: {role: udp.echo, at: core}
      device: {role: udp.ping, at: field, to: server, every: 500ms}
    faults: [{at: 1s, cut: [field, core], for: 500ms}]
"""


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """Gives a function that simulates a scenario, once, and returns the address of its page."""
    made = {}

    def address(scenario):
        if scenario not in made:
            results = run_scenario("sim", scenario, tmp_path_factory.mktemp("run"))
            done = motebed("view", results.folder, "--no-open")
            assert done.returncode == 0, done.stderr
            made[scenario] = (results.folder / "run-0001/view.html").as_uri()
        return made[scenario]

    return address


@pytest.fixture
def show(pages, open_page):  # noqa: F811
    return lambda scenario, fragment="", **options: open_page(pages(scenario) + fragment, **options)


def place(page, name):
    return page.locator("#map").get_by_role("button", name=re.compile(f"^{name}(,|$)"))


def time_of(page):
    return float(page.locator("#scrub").get_attribute("aria-valuenow"))


def test_playing_moves_packets_until_it_is_paused_or_the_run_ends(show):
    page = show("quickstart", "#t=1")
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("() => document.getElementById('scrub').ariaValueNow > 1.2")
    page.wait_for_function("() => document.querySelector('#map .packet')")
    page.get_by_role("button", name="Pause").click()
    page.select_option("#speed", "1000")
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("bar => bar.ariaValueNow === bar.ariaValueMax", arg=page.query_selector("#scrub"))
    expect(page.get_by_role("button", name="Play")).to_be_visible()


def test_a_packet_opens_from_the_network(show):
    page = show("quickstart", "#t=6.7")
    packet = page.locator("#map .packet").last
    number = packet.get_attribute("data-packet")
    packet.click()
    expect(page.locator("#details")).to_contain_text(f"Packet {number} ")
    expect(page.locator("#map .way")).to_have_count(1)


def test_a_packet_with_no_delay_is_seen_to_travel(show):
    page = show("lessons/will", "#t=0.999")
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("() => document.querySelector('#map .tag')?.textContent.includes('crasher')")


def test_the_broker_freezes_and_its_clients_move(show):
    page = show("quickstart", "#t=5")
    bows = page.locator("#map .connection title")
    expect(bows).to_have_text([re.compile("→ primary$")] * 6)
    page.keyboard.press("]")
    expect(page.locator("#clock")).to_have_text("6.000 s")
    expect(place(page, "primary")).to_have_accessible_name("primary, frozen")
    expect(page.locator("#caption")).to_contain_text("primary")
    expect(page.locator("#band .stretch.frozen")).to_have_count(1)
    bar = page.locator("#scrub")
    bar.click(position={"x": bar.bounding_box()["width"] * 0.7, "y": 25})
    expect(bows).to_have_text([re.compile("→ standby$")] * 6)


def test_stepping_opens_each_packet_in_order_even_within_one_instant(show):
    page = show("lessons/will")
    page.locator("#fold-tcp").uncheck()
    for number, button in [(1, "forward"), (2, "forward"), (3, "forward"), (2, "back")]:
        page.get_by_role("button", name=f"Step {button}").click()
        expect(page.locator("#details")).to_contain_text(f"Packet {number} ")
        expect(page.locator("#band .arrow.selected")).to_have_attribute("data-packet", str(number))


def test_a_packet_opens_from_the_chart_with_its_fields_way_and_bytes(show):
    page = show("lessons/will", "#t=1")
    page.locator("#band .label", has_text="status/crasher").click()
    details = page.locator("#details")
    expect(details).to_contain_text("broker → watcher")
    expect(details.locator("dd", has_text="status/crasher")).to_be_visible()
    expect(details.locator(".fate")).to_contain_text("Arrived")
    expect(details.locator("pre")).to_contain_text("0000 45")


def test_a_node_opens_with_its_log_and_its_state_at_the_present_time(show):
    page = show("lessons/will", "#t=0.5")
    place(page, "crasher").click()
    state = page.locator("#details dd").first
    expect(state).to_have_text("running")
    page.keyboard.press("End")
    expect(state).to_contain_text("crashed")
    page.locator("#lanes").get_by_role("button", name="watcher").click()
    expect(page.locator("#details .rows")).to_contain_text("status/crasher")


def test_filters_choose_by_node_protocol_and_message(show):
    page = show("quickstart", "#t=2")
    bare = page.locator("#band .arrow.ink-bare")
    expect(page.locator("#band .label", has_text="sensor-3").first).to_be_attached()
    expect(bare).to_have_count(0)
    page.get_by_label("Fold TCP").uncheck()
    expect(bare.first).to_be_attached()
    page.get_by_label("Filter by protocol").select_option("MQTT")
    expect(bare).to_have_count(0)
    page.get_by_label("Filter by node").select_option(label="sensor-2")
    expect(page.locator("#lanes button")).to_have_text(["sensor-2", "primary", "standby"])
    expect(page.locator("#band .label", has_text="sensor-3")).to_have_count(0)

    page.get_by_label("Fold TCP").check()
    page.get_by_label("Filter by message").fill("sensor-1/3")
    page.keyboard.press("Enter")
    expect(page.locator("#band .label")).to_have_text([re.compile("^PUB(LISH|ACK)")] * 4)
    page.get_by_role("button", name="Clear").click()
    lanes = page.locator("#lanes button")
    expect(lanes).to_contain_text(["sensor-1", "sensor-5", "dashboard", "controller"])
    page.get_by_label("Filter by node").select_option(label="All but controller")
    expect(lanes.last).to_have_text("dashboard")


def test_labels_do_not_overlap_on_either_axis(show):
    page = show("quickstart", "#t=7")
    for axis, sign in [("events", "#band .event"), ("linear", "#band .grid")]:
        page.select_option("#axis", axis)
        expect(page.locator(sign).first).to_be_attached()
        labels = page.locator("#band .label, #band .event text")
        baselines = sorted(labels.evaluate_all("all => all.map(text => text.y.baseVal[0].value)"))
        assert len(baselines) > 20
        assert min(below - above for above, below in pairwise(baselines)) > 13


def test_a_lost_message_leads_to_where_it_died(show):
    page = show(CUT)
    page.get_by_role("button", name="Lost (1)").click()
    page.locator(".loss > button").click()
    expect(page.locator("#map .death")).to_contain_text("died here")
    assert 1 <= time_of(page) < 1.5
    expect(page.locator("#map .link.down")).to_have_count(1)
    expect(page.locator("#band .arrow")).to_have_count(1)
    expect(page.locator("#band .arrow.lost .cross")).to_be_in_viewport()
    expect(page.locator("#lost .story .bad").last).to_contain_text("down")

    linked = show(CUT, "#message=" + quote(page.get_by_label("Filter by message").input_value(), safe=""))
    expect(linked.locator("#map .death")).to_be_visible()
    assert time_of(linked) == time_of(page)


def test_a_link_to_a_message_that_arrived_filters_to_it(show):
    page = show("quickstart", "#message=sensor-1%2F3")
    expect(page.locator("#details h3")).to_have_text("Message sensor-1/3")
    expect(page.locator("#band .arrow")).to_have_count(4)
    expect(page.locator("#map .death")).to_have_count(0)


def test_dragging_across_a_chart_zooms_the_scrub_bar_too_and_a_click_goes_there(show):
    page = show("quickstart")
    bar, chart = page.locator("#scrub").bounding_box(), page.locator(".u-over").bounding_box()
    assert (chart["x"], chart["width"]) == pytest.approx((bar["x"], bar["width"]), abs=1)
    start, end = (float(page.locator("#scrub").get_attribute(f"aria-value{edge}")) for edge in ("min", "max"))

    def point_at(time):
        page.mouse.move(
            chart["x"] + chart["width"] * (time - start) / (end - start), chart["y"] + 30, steps=3
        )

    point_at(4)
    expect(page.locator(".series b").first).to_have_text("20/s")
    page.mouse.down()
    point_at(8)
    page.mouse.up()
    expect(page.locator("#zoom-all")).to_have_attribute("aria-pressed", "false")
    assert time_of(page) == 0
    page.locator(".u-over").click()
    page.wait_for_function("() => document.getElementById('scrub').ariaValueNow > 0")
    assert time_of(page) == pytest.approx(6, abs=0.05)


def test_the_keyboard_alone_opens_a_node_steps_and_follows_a_loss(show):
    page = show(CUT, color_scheme="dark")
    press = page.keyboard.press
    for _ in range(10):
        press("Tab")
        if page.evaluate("document.activeElement.ariaLabel") == "device":
            break
    press("Enter")
    expect(page.locator("#details h3")).to_have_text("device")
    expect(place(page, "device")).to_be_focused()
    press("ArrowRight")
    expect(page.locator("#details")).to_contain_text("Packet 1 ")
    press("n")
    expect(page.locator("#lost .story")).to_be_visible()
    press("Escape")
    expect(page.locator("#map .death")).to_have_count(0)
    press("k")
    expect(page.get_by_role("button", name="Pause")).to_be_visible()
    dark = page.locator("body").evaluate("body => getComputedStyle(body).backgroundColor")
    press("d")
    expect(page.locator("body")).not_to_have_css("background-color", dark)
    press("?")
    expect(page.get_by_role("dialog")).to_contain_text("Play or pause")
