"""Makes docs/view.png, the README's picture: the quickstart's page, just after the controller has acted.

It needs the `dev` extra, and chromium on the PATH.
"""

import subprocess
import sys
import tempfile
from io import BytesIO
from pathlib import Path

from PIL import Image

CHECKOUT = Path(__file__).resolve().parents[1]
TARGET = CHECKOUT / "docs" / "view.png"

sys.path.insert(0, str(CHECKOUT / "tests"))
from support.browser import chromium  # noqa: E402


def motebed(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "motebed", *arguments], check=True, stdout=subprocess.DEVNULL)


def screenshot(page_file: Path) -> bytes:
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 860}, device_scale_factor=1.5)
        page.goto(page_file.as_uri())
        page.wait_for_selector("body[data-ready]")
        page.locator("#chart-picker").get_by_role("button", name="Latency").click()
        decided = float(page.locator("#run .decision button").last.get_attribute("data-time") or "nan")
        page.evaluate("time => { location.hash = 't=' + time }", decided + 0.02)
        page.locator("#clock", has_text=f"{decided + 0.02:.3f}").wait_for()
        # The decisions lie just above the present, and should be in the middle.
        page.locator("#scroller").evaluate("pane => pane.scrollBy(0, -130)")
        page.mouse.move(0, 0)
        return page.screenshot(animations="disabled")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        motebed("sim", "quickstart", "--out", f"{folder}/out", "--no-report")
        motebed("view", f"{folder}/out", "--no-open")
        picture = Image.open(BytesIO(screenshot(Path(folder, "out/run-0001/view.html"))))
    # With a palette it takes a third of the room.
    picture.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(TARGET, optimize=True)
    print(f"{TARGET}: {TARGET.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
