"""The page's tools, in headless Chromium."""

import csv
import json
import re
import zipfile

import numpy as np
import pytest
import rasterio.warp
from playwright.sync_api import expect

import mitoc
from tests.support.hills import Pinhole, hills, save_dem
from tests.support.pages import downloaded, linked, middle, opened, over, place, press, seen, sheet
from tests.support.truth import GROUND, Camera, pattern


def go(page, text):
    press(page, "g")
    page.keyboard.type(text)
    press(page, "Enter")


def figures(text):
    return [float(number.replace(",", "")) for number in re.findall(r"\d[\d,.]*", text)]


def test_the_read_out_has_four_forms_which_copy_and_can_be_gone_to(page, address):
    lat, lon = GROUND.point(85, 20).values()
    [east], [north] = rasterio.warp.transform("EPSG:4326", "EPSG:32632", [lon], [lat])
    opened(page, address)
    go(page, f"32T {east:.2f} {north:.2f}")
    expect(page.locator("#results h2")).to_have_text(f"{lat:.6f}, {lon:.6f}")
    copied = {}
    for form in ("Degrees", "DMS", "MGRS", "UTM"):
        expect(page.locator("#units")).to_have_text(form)
        page.click("#position")
        expect(page.locator("#position")).to_contain_text("the spot")
        expect(page.locator("#hint")).to_have_text("Copied " + page.inner_text("#position").split(" · ")[0])
        copied[form] = page.evaluate("navigator.clipboard.readText()")
        page.click("#units")
    assert figures(copied["UTM"]) == pytest.approx([32, east, north], abs=0.11)
    assert copied["MGRS"] == f"32T LS {int(east % 1e5):05d} {int(north % 1e5):05d}"
    assert copied["DMS"].startswith("46°12'00.65\"N 7°24'03.9")
    for text in copied.values():
        press(page, "Escape")
        expect(page.locator("#results")).to_be_hidden()
        go(page, text)
        assert GROUND.metres(*figures(page.inner_text("#results h2"))) == pytest.approx((85, 20), abs=1.1)
    for text, fault in (("10, 10", "outside this scene"), ("<b>here</b>", "<b>here</b>")):
        go(page, text)
        expect(page.locator("#errors")).to_contain_text(fault)
        press(page, "Escape")


def test_heights_and_distances_over_hills(page, serve, tmp_path):
    Pinhole().save(tmp_path / "a.ntf")
    with serve(
        tmp_path / "a.ntf", "--dem", save_dem(tmp_path / "dem.tif"), "--dem-heights", "ellipsoid"
    ) as address:
        opened(page, address, over(40, 30))
        expect(page.locator("#position")).to_contain_text("m HAE")
        assert figures(page.inner_text("#position"))[2] == pytest.approx(hills(40, 30), abs=0.6)
        press(page, "m")
        for right in (-100, 100):
            page.mouse.click(*middle(page, right))
        expect(page.locator("#hint")).to_contain_text("over the terrain")
        level, sloped = figures(page.inner_text("#hint"))
        east = 40 + np.linspace(-0.5, 0.5, 400) * level
        assert level == pytest.approx(200, rel=0.02)
        assert sloped == pytest.approx(np.hypot(np.diff(east), np.diff(hills(east, 30))).sum(), rel=0.003)


def test_distance_and_area(page, serve, tmp_path):
    with serve(Camera(shape=(300, 300)).save(tmp_path / "a.ntf")) as address:
        opened(page, address, over(0, 0))
        press(page, "1")
        page.click("#measure")
        for corner in ((0, 0), (120, 0), (120, 90), (-50, 50)):
            page.mouse.click(*middle(page, *corner))
        press(page, "Backspace")
        expect(page.locator("#hint")).to_contain_text(re.compile(r"Length 2(09|10)"))
        assert figures(page.inner_text("#hint")) == pytest.approx([210, 5400], rel=0.004)


def test_brightness_contrast_and_a_stretch_to_the_view(page, serve, tmp_path):
    ramp = np.tile(np.linspace(0, 255, 1600).astype("u1"), (200, 1))
    with serve(Camera(shape=ramp.shape).save(tmp_path / "a.ntf", pixels=ramp)) as address:
        opened(page, address, over(-400, 0, 0.125))

        def ends():
            return np.array([seen(page, right).mean() for right in (-450, 450)])

        first = ends()
        assert first == pytest.approx([55, 72], abs=2)
        press(page, "d")
        page.fill("#brightness", "50")
        assert ends() == pytest.approx(first * 3**0.5, abs=2)
        press(page, "r", "8", "8")
        assert ends() == pytest.approx((first - 127.5) * 3**0.2 + 127.5, abs=2)
        page.click("#reset")
        page.click("#stretch")
        linked(page, "stretch")
        assert ends() == pytest.approx([15, 240], abs=16)


def test_marks_load_are_named_saved_and_chipped(page, address, tmp_path):
    name = "=<b>gate</b>"
    rows = "".join(f"post {n};{place(n, 0).replace(',', ';')}\n" for n in range(60))
    (tmp_path / "points.csv").write_text("Name;Lat;Lon\n" + rows, encoding="utf-16")
    opened(page, address, f"#at={place(85, 20)}")
    press(page, "k")
    expect(page.locator(".mark input")).to_be_focused()
    page.keyboard.type(name + "\n")
    expect(page.locator(".leaflet-tooltip")).to_have_text(name)
    page.set_input_files("#marks-file", tmp_path / "points.csv")
    expect(page.locator("#results h2")).to_have_text("61 marks")

    with page.expect_event("dialog") as asked:
        page.evaluate("setTimeout(() => location.reload())")
    assert asked.value.type == "beforeunload"
    asked.value.dismiss()

    features = json.loads(downloaded(page, "text=Save GeoJSON", tmp_path).read_text())["features"]
    assert [feature["properties"]["name"] for feature in features[:2]] == [name, "post 0"]
    assert GROUND.metres(*features[-1]["geometry"]["coordinates"][::-1]) == pytest.approx((59, 0), abs=0.01)
    table = list(
        csv.DictReader(downloaded(page, "text=Save CSV", tmp_path).read_text("utf-8-sig").splitlines())
    )
    assert (len(table), table[0]["name"], table[0]["marking"]) == (61, "'" + name, "UNCLASSIFIED")

    page.fill("#radius", "5")
    zipfile.ZipFile(downloaded(page, "text=Chip all", tmp_path)).extractall(tmp_path / "chips")
    assert len(list((tmp_path / "chips").glob("*.ntf"))) == 61
    [chip] = (tmp_path / "chips").glob("post?59.ntf")
    assert [bool(mitoc.open(chip).locate(**GROUND.point(east, 0))) for east in (55, 70)] == [True, False]
    page.on("dialog", lambda _: pytest.fail("saved marks need no warning"))
    page.reload()


def test_a_file_that_holds_no_marks_is_named(page, address, tmp_path):
    (tmp_path / "notes.csv").write_text("a,b\nc,d\n")
    opened(page, address)
    press(page, "a")
    page.set_input_files("#marks-file", tmp_path / "notes.csv")
    expect(page.locator("#errors")).to_contain_text(re.compile(r"^notes\.csv"))


def test_the_time_slider_narrows_the_picture_and_the_sheet(page, address, flown):
    cameras = list(flown.cameras.items())
    opened(page, address, over(85, 20) + f"&at={place(85, 20)}")
    assert seen(page, 70, 60, 2).mean() == pytest.approx(pattern(155, -40), abs=4)
    with page.expect_response(re.compile("/track")) as track:
        press(page, "t")
    line = np.array([frame["at"] for frame in track.value.json()])
    middles = np.array([camera.metres(60, 80) for _, camera in cameras])
    assert np.diff(line, axis=0) == pytest.approx(np.diff(middles, axis=0)[:, ::-1] * (-1, 1), abs=3)
    expect(page.locator("#time output")).to_contain_text("6 frames")
    page.fill("#until", "2")
    expect(page.locator("#time output")).to_contain_text("10:00:03 UTC · 3 frames")
    early = {name for name, camera in cameras[:3] if camera.sees(85, 20)}
    assert set(sheet(page, len(early))) == early
    expect(page.locator(".leaflet-tile:not([src*='end='])")).to_have_count(0)
    assert seen(page, 70, 60, 2).mean() < 30


def test_a_pasted_link_comes_back_to_the_view(page, address):
    opened(page, address, f"#at={place(85, 20)}")
    expect(page.locator(".hit").first).to_be_visible()
    press(page, "+", "ArrowUp", "p", "u", "0", "o", "e", " ")
    expect(page.locator("#step")).to_contain_text("1 of")
    press(page, "ArrowRight", "+", "ArrowDown")
    page.wait_for_url(re.compile(r"within=[^&]*,1&"))
    link, picture, words = page.url, seen(page, 60, -60, 60), page.inner_text("#caption")
    page.goto("about:blank")
    page.goto(link)
    expect(page.locator("#caption")).to_have_text(words, use_inner_text=True)
    assert np.abs(seen(page, 60, -60, 60) - picture).mean() < 1.5
    expect(page.locator("#units")).to_have_text("DMS")
    expect(page.locator("#side")).to_be_hidden()


def test_a_spoilt_link_gives_the_whole_look(page, address):
    opened(
        page,
        address,
        "#look=9&centre=x&pixel=-1&frame=99:<b>&bands=a&units=toString&compare=constructor&tone=1",
    )
    page.wait_for_url(re.compile("look=0"))
    assert (seen(page, side=200).std() > 30, page.inner_text("#errors")) == (True, "")


def test_the_keyboard_alone_pans_and_cuts_a_chip(page, address):
    opened(page, address, over(45, 60))
    press(page, "?")
    expect(page.locator("#keys")).to_contain_text("Chip a box")
    press(page, "Escape", "1", "b", "Enter", "ArrowRight", "ArrowDown", "Enter")
    assert figures(page.inner_text("#results dd")) == pytest.approx([80, 80], rel=0.03)
    for _ in range(40):
        if not page.locator("#download:focus").count():
            press(page, "Tab")
    with page.expect_download() as download:
        press(page, "Enter")
    chip = mitoc.open(download.value.path())
    assert [bool(chip.locate(**GROUND.point(*at))) for at in ((85, 20), (-30, 20))] == [True, False]
