"""Readings for the page, and ways to work it and to read it."""

import re
from pathlib import Path

import numpy as np
from playwright.sync_api import expect

EXAMPLES = Path(__file__).parents[2] / "examples"
EXAMPLE = EXAMPLES / "readings.csv"
START = 1_700_000_000  # 07:13:20 on 15 November 2023 in Tokyo, where the browser is
INK, ACCENT, BAD = (28, 33, 40), (37, 99, 168), (179, 48, 63)
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
MARKUP = "<img src=x onerror=alert(1)>"


def noisy(count, **noises):
    random = np.random.default_rng(0)
    truth = 20 + np.cumsum(random.normal(0, 0.05, count))
    return {name: (truth + random.normal(0, noise, count)).tolist() for name, noise in noises.items()}


def number(locator):
    return float(re.search(r"-?[\d.]+(e[-+]\d+)?", locator.inner_text().replace("−", "-"))[0])


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def line(page, sensor):
    return page.locator("#sensors tr").filter(has=page.get_by_text(sensor, exact=True))


def cell(page, sensor, column):
    return line(page, sensor).locator("td").nth(["status", "weight", "reading", "noise", "offset"].index(column))


def colour(page, sensor):
    swatch = line(page, sensor).locator("input").evaluate("(swatch) => getComputedStyle(swatch).borderColor")
    return tuple(map(int, re.findall(r"\d+", swatch)))


def pixels(page, plot, colour, across=(0, 1)):
    """How many of a plot's pixels have this colour, between two shares of its width."""
    return page.locator(f"#{plot}-plot canvas").evaluate(
        """(canvas, [colour, [left, right]]) => {
            const area = [left * canvas.width, 0, (right - left) * canvas.width, canvas.height];
            const { data } = canvas.getContext("2d").getImageData(...area);
            let count = 0;
            const matches = (at) => colour.every((part, n) => Math.abs(data[at + n] - part) < 12);
            for (let at = 0; at < data.length; at += 4) count += matches(at);
            return count;
        }""",
        [list(colour), list(across)],
    )


def drop(page, *files):
    transfer = page.evaluate_handle(
        """(files) => {
            const transfer = new DataTransfer();
            for (const [name, text] of files) transfer.items.add(new File([text], name));
            return transfer;
        }""",
        [list(file) for file in files],
    )
    page.dispatch_event("main", "dragover", {"dataTransfer": transfer})
    expect(page.get_by_text("Drop the file to fuse it")).to_be_visible()
    page.dispatch_event("main", "drop", {"dataTransfer": transfer})


def backfill(page, name, text):
    with page.expect_file_chooser() as chooser:
        page.locator("#backfill").click()
    chooser.value.set_files({"name": name, "mimeType": "text/plain", "buffer": text.encode()})


def store(page):
    """Goes ahead with the file that is previewed. Returns the id of the session that is then shown."""
    expect(page.locator("#preview")).to_have_class("")
    page.locator("#upload-submit").click()
    expect(page.locator("#upload")).to_be_hidden()
    return re.search(r"session=([^&]+)", page.evaluate("location.hash"))[1]


def drag(page, left, right):
    """Across the upper plot, between two shares of its width."""
    box = page.locator("#estimate-plot .u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] * left, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * right, box["y"] + 50, steps=3)
    page.mouse.up()


def point(page, share):
    box = page.locator("#estimate-plot .u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] * share, box["y"] + 80)


def downloaded(page, name="Download CSV"):
    with page.expect_download() as download:
        button(page, name).click()
    return Path(download.value.path()).read_text()
