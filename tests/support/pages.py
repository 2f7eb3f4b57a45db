"""Driving the viewer's page, and seeing what it shows."""

from urllib.parse import parse_qs, urlsplit

import cv2
import numpy as np
from playwright.sync_api import expect

from tests.support.truth import GROUND


def opened(page, address, link=""):
    page.goto(address + link)
    page.wait_for_selector(".leaflet-tile-loaded")
    page.wait_for_url(lambda url: "pixel=" in url and url != address + link)


def place(east, north):
    return "{lat:.8f},{lon:.8f}".format(**GROUND.point(east, north))


def over(east, north, pixel=1.0):
    """A link with this place in the middle, and this many metres to a screen pixel."""
    return f"#centre={place(east, north)}&pixel={pixel}"


def linked(page, name):
    """A part of the address, once it is there."""
    page.wait_for_url(lambda url: name in parse_qs(urlsplit(url).fragment))
    return parse_qs(urlsplit(page.url).fragment)[name][0]


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def middle(page, right=0, down=0):
    box = page.locator("#stage").bounding_box()
    return box["x"] + box["width"] / 2 + right, box["y"] + box["height"] / 2 + down


def seen(page, right=0, down=0, side=8):
    """The grey levels on the screen, in a square this far from the middle of the stage."""
    page.wait_for_function("() => !document.querySelector('.leaflet-tile:not(.leaflet-tile-loaded)')")
    x, y = middle(page, right, down)
    data = page.screenshot(clip={"x": x - side / 2, "y": y - side / 2, "width": side, "height": side})
    return cv2.imdecode(np.frombuffer(data, "u1"), cv2.IMREAD_GRAYSCALE).astype(float)


def drag(page, start, end):
    page.mouse.move(*middle(page, *start))
    page.mouse.down()
    page.mouse.move(*middle(page, *end), steps=3)
    page.mouse.up()


def downloaded(page, button, folder):
    with page.expect_download() as download:
        page.click(button)
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def sheet(page, count):
    """The image IDs in the contact sheet."""
    expect(page.locator(".hit")).to_have_count(count)
    return [hit.get_attribute("title").split("\n")[1] for hit in page.locator(".hit").all()]
