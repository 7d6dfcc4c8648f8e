"""What the page is given agrees with the run's own results."""

import re
import sys
from itertools import pairwise

import pytest
from support.runs import motebed, run_scenario, wait_for

from motebed.experiments.viewer.finished_run import page_of
from motebed.experiments.viewer.live_run import LiveRun
from motebed.experiments.viewer.series import Extremes, Rates
from motebed.experiments.viewer.stored_run import open_run
from motebed.results.folder import RunFolder

QUEUEING = """
    duration: 20s
    drain: 30s
    nodes:
      server: {role: coap.server}
      flood:
        {role: coap.device, to: server, confirmable: false, every: 20ms, size: 200,
         link: {rate: 50kbit, queue: 7}}
      meter:
        {role: coap.device, to: server, every: 1s, link: {delay: {saw: {min: 10ms, max: 90ms, period: 4s}}}}
      broker: {role: mqtt.broker}
      sensor: {role: mqtt.publisher, broker: broker, topic: t, qos: 1, every: 200ms, link: {delay: 150ms}}
"""
DETOUR = """
    duration: 6s
    topology:
      switches: [a, b, c]
      links: [{between: [a, b], delay: 1ms}, {between: [a, c], delay: 5ms}, {between: [c, b], delay: 5ms}]
    nodes:
      echo: {role: udp.echo, at: b}
      probe: {role: udp.ping, at: a, to: echo, every: 100ms, start: 1s}
    faults:
      - {at: 2s, cut: [a, b], for: 1s}
      - {at: 4s, freeze: echo, for: 1s}
      - {at: 4.5s, crash: echo, for: 1s}
"""


def page(results, **options):
    return page_of(open_run(results.folder, None), **options)


def series(data, title):
    return {
        each.name: each for chart in data.charts if chart.title.startswith(title) for each in chart.series
    }


@pytest.fixture(scope="module")
def queueing(tmp_path_factory):
    return run_scenario("sim", QUEUEING, tmp_path_factory.mktemp("queueing"), "--record")


def test_the_rates_add_up_to_the_metrics(queueing):
    for name, metric in ("sent", "sent"), ("delivered", "delivered"), ("lost, when sent", "lost"):
        rate = series(page(queueing), "Messages")[name]
        assert sum(rate.values) * rate.times[1] == pytest.approx(queueing.metrics[metric])


def test_a_queue_fills_to_its_limit_and_empties(queueing):
    lengths = series(page(queueing), "Queue")["flood to switch"].values
    assert max(lengths) == 7
    assert lengths[-1] == 0


def test_the_time_on_a_link_follows_its_saw(queueing):
    data = page(queueing)
    measured = series(data, "Time on each link")["meter to switch"]
    assert measured.values == pytest.approx([0.01 + 0.08 * (t % 4) / 4 for t in measured.times], abs=1e-5)
    [asked] = series(data, "Delay of each link").values()
    assert max(asked.values) == pytest.approx(0.09, abs=0.002)


def test_each_device_has_its_timeout(queueing):
    timeouts = series(page(queueing), "Retransmission timeout")
    assert timeouts.keys() == {"meter", "sensor (TCP)"}
    assert all(2 <= value <= 3 for value in timeouts["meter"].values)
    # Linux settles at the round trip and 200 ms, rounded up to its tick.
    assert timeouts["sensor (TCP)"].values[-1] == pytest.approx(0.504, abs=0.005)


def test_each_listed_loss_has_its_place_its_packet_and_its_story(queueing):
    data = page(queueing, most=300)
    packets = {packet.number: packet for packet in data.packets}
    assert len(data.losses) == 200
    assert data.losses_in_all == queueing.metrics["lost"] > 200
    for loss in data.losses:
        assert [data.places[place].name for place in (loss.place, loss.towards)] == ["flood", "switch"]
        assert packets[loss.packet].fate == loss.cause == "link_overflow"
        assert "queue of the link from flood to switch was full" in data.stories[loss.message][-1].text


@pytest.mark.parametrize("around", [None, 10.0])
def test_a_window_lacks_no_packet_and_the_page_says_what_is_left_out(queueing, around):
    whole, part = page(queueing), page(queueing, around=around, most=300)
    kept = {packet.number for packet in part.packets}
    within = {p.number for p in whole.packets if any(a < p.times[0] < b for a, b in part.windows)}
    assert 250 < len(within) <= 300
    assert within <= kept
    assert any(a <= (around or 0.1) <= b for a, b in part.windows)
    assert any(f"of the run's {len(whole.packets):,} packets" in note for note in part.notes)
    assert not any("The page holds" in note for note in whole.notes)


def test_states_links_and_paths_change_as_the_ledger_says(tmp_path):
    data = page(run_scenario("sim", DETOUR, tmp_path, "--record"))
    names = [place.name for place in data.places]
    changes = [(time, names[place], state) for time, place, state in data.states if time >= 0]
    assert changes == [
        (1, "probe", "running"),
        (4, "echo", "frozen"),
        (4.5, "echo", "crashed"),
        (5, "echo", "crashed"),
        (5.5, "echo", "running"),
    ]
    assert data.link_states == [(2, 0, "down"), (3, 0, "up")]
    assert [links for _, links in data.routes] == [[0], [1, 2], [0]]
    detours = [packet.times[0] for packet in data.packets if names.index("c") in packet.path]
    assert 2 < min(detours) < max(detours) < 3.02


@pytest.mark.parametrize("flags", [["--record"], []])
def test_clients_move_and_every_way_follows_the_links(flags, tmp_path):
    data = page(run_scenario("sim", "quickstart", tmp_path, *flags))
    names, links = [place.name for place in data.places], {frozenset(link.ends) for link in data.links}
    servers = [server for _, client, server in data.connections if names[client] == "sensor-1"]
    assert [None if server is None else names[server] for server in servers] == ["primary", None, "standby"]
    assert all(frozenset(hop) in links for packet in data.packets for hop in pairwise(packet.path))
    assert data.has_packets == bool(flags)
    assert any("has no packets" in note for note in data.notes) != bool(flags)


def test_a_will_shows_even_without_packets(tmp_path):
    [will] = page(run_scenario("sim", "lessons/will", tmp_path)).packets
    assert will.label == "status/crasher offline"


def test_a_long_series_keeps_its_peaks_in_bounded_room():
    extremes, rates = Extremes(100), Rates(1.0, "events")
    for number in range(100_000):
        extremes.add(number / 10, 9.0 if number == 54_321 else number % 2)
        rates.add("events", number / 10)
    kept, [counted] = extremes.series(""), rates.series(10_000)
    assert len(kept.times) <= 200
    assert kept.times[kept.values.index(9.0)] == 5432.1
    assert len(counted.times) <= 601
    assert counted.values == pytest.approx([10] * len(counted.times))


def test_view_writes_the_page_and_opens_it_only_where_there_is_a_browser(tmp_path):
    results = run_scenario("sim", "lessons/will", tmp_path)
    browser, opened = tmp_path / "browser", tmp_path / "opened"
    browser.write_text(f'#!/bin/sh\necho "$1" >> {opened}\n')
    browser.chmod(0o755)
    environment = {"BROWSER": str(browser)}
    command = ["env", "-u", "SUDO_USER", sys.executable, "-m", "motebed"]
    motebed("view", results.folder, "--no-open", env=environment, command=command)
    done = motebed("view", results.folder, "--at", "1s", env=environment, command=command)
    view = results.folder / "run-0001/view.html"
    assert done.stdout == f"{view}\n"
    assert wait_for(lambda: opened.exists() and opened.read_text(), "the browser") == f"{view.as_uri()}#t=1\n"


def test_a_studys_report_leads_to_each_runs_page(tmp_path):
    scenario = "extends: lessons/will\nrepeat: 26\n"
    results = run_scenario("sim", scenario, tmp_path, "--report")
    links = set(re.findall(r'href="(run-\d+/view.html)"', (results.folder / "report.html").read_text()))
    assert len(links) == 26
    pending = [
        link for link in sorted(links) if "motebed view . --run" in (results.folder / link).read_text()[:600]
    ]
    assert pending == ["run-0025/view.html", "run-0026/view.html"]
    motebed("view", results.folder, "--run", "26", "--no-open")
    made = (results.folder / pending[1]).read_text()
    motebed("report", results.folder)
    assert (results.folder / pending[1]).read_text() == made
    assert "yet to be made" not in made


@pytest.mark.parametrize(
    ("lesson", "point"),
    [
        ("will", "PUBLISH status/crasher"),
        ("duplicates", "PUBREL"),
        ("keepalive", "PINGREQ (lost)"),
        ("separate-response", "ACK"),
    ],
)
def test_a_lessons_report_shows_its_point(lesson, point, tmp_path):
    results = run_scenario("sim", f"lessons/{lesson}", tmp_path, "--report")
    assert '"figures/sequence.svg"' in (results.folder / "report.html").read_text()
    assert point in (results.folder / "figures/sequence.svg").read_text()


def test_a_hunts_finding_comes_with_its_page(tmp_path):
    done = motebed("hunt", "valve", "--out", tmp_path / "found")
    assert f"Its page is {tmp_path}/found/replay/run-0001/view.html" in done.stdout
    data = page_of(open_run(tmp_path / "found", None))
    assert data.verdict == "fail"
    assert data.has_packets
    assert any(event.kind == "fault" for event in data.events)


def test_a_live_page_has_data_at_every_moment_of_a_run(queueing, tmp_path):
    run, growing = open_run(queueing.folder, None), RunFolder(tmp_path)
    live, lines = LiveRun(run.plan, growing, ""), run.folder.ledger.read_bytes().splitlines(keepends=True)
    for count in range(40):
        growing.ledger.write_bytes(b"".join(lines[:count]))
        assert live.catch_up(10)
        assert all(
            len(each.times) == len(each.values) for chart in live.data().charts for each in chart.series
        )
    assert live.data().end > 0
