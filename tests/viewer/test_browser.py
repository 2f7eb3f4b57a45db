"""The page itself, in headless Chromium."""

import os
import re
import shlex
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import mitoc
from tests.support.truth import GROUND, REPOSITORY, Camera

QUIET = [
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not found:
        (pytest.fail if os.environ.get("MITOC_REQUIRE_PROGRAMS") else pytest.skip)(
            "Chromium is not on the PATH"
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=QUIET)


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(viewport={"width": 1300, "height": 800}), []
    page.on("pageerror", faults.append)
    page.on(
        "request",
        lambda request: (
            request.url.startswith(("http://127.0.0.1:", "blob:", "data:")) or faults.append(request.url)
        ),
    )
    yield page
    page.close()
    assert faults == []


def opened(page, address):
    page.goto(address)
    page.wait_for_selector(".leaflet-tile-loaded")


def test_click_zoom_and_download(page, serve, flown, run, tmp_path):
    with serve(flown.scene) as address:
        opened(page, address)
        page.mouse.click(630, 420)
        expect(page.locator(".crop.loaded").first).to_be_visible()
        lat, lon = map(float, page.inner_text("#results h2").split(","))
        assert page.inner_text("#position").startswith(page.inner_text("#results h2"))
        east, north = GROUND.metres(lat, lon)
        seen = {name: camera for name, camera in flown.cameras.items() if camera.sees(east, north)}
        nearest_first = sorted(seen, key=lambda name: sum((seen[name].metres(60, 80) - (east, north)) ** 2))
        assert page.locator(".hit > .id").all_inner_texts() == nearest_first
        shown = tuple(map(float, re.findall(r"[\d.]+", page.inner_text(".hit dd"))))
        assert shown == pytest.approx(tuple(seen[nearest_first[0]].pixel(east, north)), abs=0.2)

        page.keyboard.down("Shift")
        page.mouse.move(580, 380)
        page.mouse.down()
        page.mouse.move(700, 470, steps=3)
        page.mouse.up()
        page.keyboard.up("Shift")
        page.check("input[value=block]")
        expect(page.locator(".command")).to_contain_text("--mode block")
        with page.expect_download() as download:
            page.click("#download")
        download.value.save_as(tmp_path / "page.ntf")
        run(*shlex.split(page.inner_text(".command"))[1:-1], tmp_path / "command.ntf")
        theirs, ours = (mitoc.nitf.open(tmp_path / name).images for name in ("page.ntf", "command.ntf"))
        assert [(image.data.read(), image.tres) for image in theirs] == [
            (image.data.read(), image.tres) for image in ours
        ]
        assert page.locator("#results li").count() == len(mitoc.open(tmp_path / "page.ntf").components)


def test_zooming_switching_and_comparing_looks(page, serve):
    with serve(REPOSITORY / "data" / "scene") as address:
        opened(page, address)
        expect(page.locator(".leaflet-tile[src*='/tiles/0/']")).to_have_count(0)
        page.mouse.move(630, 400)
        page.mouse.wheel(0, -400)
        expect(page.locator(".leaflet-tile-loaded[src*='/looks/0/tiles/0/']").first).to_be_attached()
        page.click("#full")
        expect(page.locator("#position")).to_contain_text("0.4 m a pixel")
        expect(page.locator(".leaflet-control-scale-line")).to_have_text("50 m")
        with page.expect_response(re.compile("/voids")) as voids:
            page.check("#show-voids")
        assert voids.value.json() != []
        page.click(".look:nth-child(2) header button")
        expect(
            page.locator(".leaflet-compared-pane .leaflet-tile-loaded[src*='/looks/1/']").first
        ).to_be_attached()
        page.check(".look:nth-child(2) input")
        expect(page.locator(".leaflet-tile[src*='/looks/0/']")).to_have_count(0)


def test_a_library_markings_absent_frames_errors_and_hostile_text(page, serve, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    for n in (1, 2):
        Camera(10 * n).save(
            tmp_path / "in" / str(n), f"{name}_{n}", marking={"clas": "S", "rel": "<b>USA</b>"}
        )
    paths = mitoc.build(tmp_path / "in", tmp_path / "scene", dsr=4)
    paths[1].unlink()
    mitoc.Library(tmp_path / "lib.db").add(tmp_path / "scene", REPOSITORY / "data" / "scene")
    with serve(tmp_path / "lib.db") as address:
        page.goto(address)
        expect(page.locator(".item")).to_have_count(4)
        assert (
            page.request.get(address + page.get_attribute(".item img", "src")[1:]).headers["content-type"]
            == "image/jpeg"
        )
        page.fill("[name=text]", "ONERROR")
        page.keyboard.press("Enter")
        expect(page.locator(".item")).to_have_count(1)
        page.click(".item")
        expect(page.locator("#absent")).to_contain_text("1 of 2 frames absent")
        expect(page.locator("#banner")).to_have_text("SECRET//REL <b>USA</b>")
        paths[2].write_bytes(b"changed under the viewer")
        page.mouse.click(630, 420)
        expect(page.locator("#results")).to_contain_text("This frame is absent")
        expect(page.locator("#results")).to_contain_text("has changed since it was opened")
        assert (name in page.inner_text("#results"), page.locator("img[src=x], b").count()) == (True, 0)
    page.mouse.click(600, 400)
    expect(page.locator("#results")).to_contain_text("does not answer")
