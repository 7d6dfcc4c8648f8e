"""The page as a text, and in Chromium with data that no scenario gives: hostile, huge, empty and live."""

import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import msgspec
import pytest
from playwright.sync_api import expect
from support.browser import browser, open_page  # noqa: F401
from support.made_up_pages import made_up

from motebed.experiments.viewer import page_data
from motebed.experiments.viewer.page import live_page, offline_page

in_chromium = pytest.mark.needs("chromium")


@pytest.fixture
def show(open_page, tmp_path):  # noqa: F811
    def shown(data, fragment="", **options):
        (tmp_path / "view.html").write_text(offline_page(data), encoding="utf-8")
        return open_page((tmp_path / "view.html").as_uri() + fragment, **options)

    return shown


def test_the_same_data_gives_the_same_page_with_the_library_s_licence():
    page = offline_page(made_up())
    assert page == offline_page(made_up())
    assert "connect-src 'none'" in page
    assert "Permission is hereby granted" in page


def test_the_types_of_the_page_s_code_have_the_fields_of_the_data():
    text = (Path(page_data.__file__).with_name("page") / "types.js").read_text()
    typed = {
        name: re.findall(r"@property \{.*\} (\w+)", body)
        for name, body in re.findall(r"@typedef \{object\} (\w+)(.*?)\*/", text, re.DOTALL)
    }
    structs = page_data.PageData.__base__.__subclasses__()
    assert typed == {struct.__name__: list(struct.__struct_encode_fields__) for struct in structs}


@in_chromium
@pytest.mark.parametrize(
    "word", ["</script></title><img src=x onerror=alert(1)>\"'{{ 7 }}&amp;é+", "__proto__"]
)
def test_a_user_s_text_stays_text(word, show):
    page = show(made_up(word=word))
    assert page.title() == f"{word} · motebed"
    expect(page.locator("#run")).to_contain_text(word)
    page.locator("#map").get_by_role("button", name=f"{word}-1", exact=True).click()
    expect(page.locator("#details h3")).to_have_text(f"{word}-1")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#details dd")).to_have_text([word])
    page.evaluate("word => { location.hash = 'message=' + encodeURIComponent(word) }", word)
    expect(page.locator("#lost .story")).to_contain_text(word)
    expect(page.locator("#band .arrow")).to_have_count(1)
    assert page.locator("img").count() == 0


@in_chromium
def test_a_large_fleet_is_one_cluster_and_only_the_rows_in_sight_are_drawn(show):
    page = show(made_up(sensors=1000, messages=30_000, losses_in_all=1234), "#t=2000")
    expect(page.locator("#lanes button")).to_have_text(["sensor × 1,000", "broker"])  # noqa: RUF001
    expect(page.locator("#map .place")).to_have_count(4)
    expect(page.locator("#map-remark")).to_contain_text("group of nodes")
    expect(page.locator('#band .label[data-packet="20001"]')).to_be_in_viewport()
    assert page.locator("#band .arrow").count() < 100
    page.locator("#map .cluster").click()
    page.locator("#details").get_by_role("button", name="sensor-777").click()
    page.get_by_role("button", name="Show only its packets").click()
    expect(page.locator("#shown")).to_have_text("30 of 30,000 packets")
    expect(page.locator("#lanes button")).to_have_text(["sensor-777", "broker"])
    page.locator("#lost-tab").click()
    expect(page.locator("#lost")).to_contain_text("The first 1 of 1,234")


@in_chromium
def test_time_with_packets_left_out_is_hatched_and_arrows_may_be_messages(show):
    whole = show(made_up())
    assert whole.locator("#track .gap").count() == 0
    page = show(made_up(first=10, has_packets=False))
    expect(page.locator("#track .gap")).to_have_count(1)
    expect(page.locator("#run")).to_contain_text("the page has only some of the messages")
    expect(page.locator("#shown")).to_have_text("10 messages")


@in_chromium
def test_with_reduced_motion_a_packet_does_not_glide(show):
    def places(**options):
        page = show(made_up(), **options)
        page.select_option("#speed", "1")
        for time in ("0.105", "0.115"):
            page.evaluate("time => { location.hash = 't=' + time }", time)
            expect(page.locator("#clock")).to_have_text(f"{time} s")
            yield page.locator("#map .packet .body").get_attribute("transform")

    assert len(set(places())) == 2
    assert len(set(places(reduced_motion="reduce"))) == 1


@pytest.fixture
def live():
    """Serves the live page, and whatever is in the server's `data`. With None there, it answers 503."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            is_page, data = self.path == "/", server.data
            self.send_response(200 if is_page or data else 503)
            self.send_header("Content-Type", "text/html" if is_page else "application/json")
            self.end_headers()
            self.wfile.write(live_page().encode() if is_page else msgspec.json.encode(data))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@in_chromium
def test_a_live_page_follows_and_keeps_what_the_user_chose(live, open_page):  # noqa: F811
    live.data = made_up(messages=0, verdict="running", events=[], charts=[])
    page = open_page(f"http://127.0.0.1:{live.server_port}/")
    expect(page.locator("#sequence-remark")).to_have_text("There is no packet to show.")
    live.data = made_up(messages=20, verdict="running")
    expect(page.locator("#clock")).to_have_text("2.100 s")

    page.select_option("#node-filter", label="sensor-2")
    page.locator("#back").click()
    expect(page.locator("#details h3")).to_have_text("sensor 20")
    page.locator("#zoom-in").click()
    expect(page.locator("#zoom-all")).to_have_attribute("aria-pressed", "false")
    ticks = page.locator("#track .time").all_text_contents()
    page.locator("#details").get_by_role("button", name="sensor/19").focus()
    live.data = made_up(messages=60, first=30, verdict="running")
    expect(page.locator("#shown")).to_have_text("10 of 30 packets")
    expect(page.locator("#clock")).to_have_text("1.900 s")
    expect(page.locator("#details h3")).to_have_text("sensor 20")
    expect(page.locator("#details").get_by_role("button", name="sensor/19")).to_be_focused()
    assert page.locator("#track .time").all_text_contents() == ticks

    page.get_by_role("button", name="Back to live").click()
    expect(page.locator("#clock")).to_have_text("6.100 s")
    live.data = None
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    expect(page.locator("#shown")).to_have_text("10 of 30 packets")
    live.data = made_up(messages=60, verdict="pass")
    expect(page.locator("#verdict")).to_have_text("PASS")
    expect(page.get_by_role("alert")).to_be_empty()
    expect(page.locator("#to-live")).to_be_hidden()
