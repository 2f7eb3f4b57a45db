"""The map, the contact sheet and the frames, in headless Chromium."""

import re
import shlex
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

import mitoc
from tests.support import craft
from tests.support.pages import downloaded, drag, linked, middle, opened, over, place, press, seen, sheet
from tests.support.truth import GROUND, REPOSITORY, Camera, pattern

DEMO = REPOSITORY / "data" / "scene"


def plain(folder, *levels, step=60, first=1):
    """Frames of one grey each, in a line to the east."""
    for n, level in enumerate(levels, first):
        pixels = np.full((120, 160), level, "u1")
        Camera(step * (n - 1)).save(folder / f"{n}.ntf", n, pixels, time=f"202603141000{n:02d}")
    return folder


def test_a_click_gives_every_frame_there_best_first_or_by_time(page, address, flown):
    opened(page, address, over(85, 20))
    page.mouse.click(*middle(page))
    east, north = GROUND.metres(*map(float, page.inner_text("#results h2").split(",")))
    assert (east, north) == pytest.approx((85, 20), abs=1.5)
    holding = {name: camera for name, camera in flown.cameras.items() if camera.sees(east, north)}
    nearest_first = sorted(holding, key=lambda name: sum((holding[name].metres(60, 80) - (east, north)) ** 2))
    assert sheet(page, len(holding)) == nearest_first != list(holding)
    press(page, "o")
    expect(page.locator("#order")).to_have_value("time")
    assert sheet(page, len(holding)) == list(holding)


def test_fifteen_crops_fit_a_small_screen_and_all_have_north_up(page, serve, tmp_path):
    for n in range(15):
        camera = Camera(heading=24 * n)
        camera.save(
            tmp_path / f"{n}.ntf", n + 1, camera.photograph(lambda east, north: np.where(north > 0, 220, 40))
        )
    with serve(tmp_path) as address:
        opened(page, address, f"#at={place(0, 0)}")
        expect(page.locator(".crop.loaded")).to_have_count(15)
        x, y = middle(page)
        boxes = [crop.bounding_box() for crop in page.locator(".crop").all()]
        assert max(box["y"] + box["height"] for box in boxes) <= 640

        def tops():
            return [
                seen(page, box["x"] + box["width"] / 2 - x, box["y"] + box["height"] / 2 - 25 - y, 2).mean()
                for box in boxes
            ]

        assert tops() == pytest.approx([220] * 15, abs=2)
        press(page, "n")
        expect(page.locator(".crop.loaded .north:visible")).to_have_count(15)
        assert min(tops()) == pytest.approx(40, abs=2)


def test_a_chosen_frame_is_drawn_on_top(page, serve, tmp_path):
    with serve(plain(tmp_path, 60, 200)) as address:
        opened(page, address)
        page.click("#tree summary")
        page.click(".component >> nth=0")
        expect(page.locator("#caption")).to_contain_text("Frame 1")
        east = 50 / float(linked(page, "top") and linked(page, "pixel"))  # nearer the other's middle
        assert seen(page, east).mean() == 60
        press(page, "Escape")
        assert seen(page, east).mean() == 200


def test_arrows_step_through_the_frames_of_a_spot_and_keep_it_in_the_middle(page, address, flown):
    holding = [camera for camera in flown.cameras.values() if camera.sees(85, 20)]
    opened(page, address, f"#at={place(85, 20)}&order=time")
    sheet(page, len(holding))
    press(page, " ")
    for step, camera in enumerate(holding, 1):
        expect(page.locator("#step")).to_have_text(f"{step} of {len(holding)}")
        row, col = camera.pixel(85, 20)
        assert seen(page, side=2).mean() == pytest.approx(pattern(85, 20), abs=4)
        inward = 20 if col < 80 else -20
        assert seen(page, inward, side=2).mean() == pytest.approx(
            pattern(*camera.metres(row, col + inward)), abs=4
        )
        press(page, "ArrowRight")
    expect(page.locator("#step")).to_have_text(f"1 of {len(holding)}")
    press(page, "n")
    expect(page.locator("#frame .leaflet-tile[src*='/pixels/']")).to_have_count(0)
    assert seen(page, -20, side=2).mean() == pytest.approx(pattern(65, 20), abs=4)


def test_a_frame_shows_its_own_pixels_and_its_headers(page, serve, tmp_path):
    squares = (np.indices((120, 160)).sum(axis=0) % 2 * 200 + 20).astype("u1")
    Camera(heading=33).save(tmp_path / "a.ntf", pixels=squares, tres=craft.acftb("<i>"))
    with serve(tmp_path) as address:
        opened(page, address, f"#at={place(0, 0)}")
        page.click(".hit")
        expect(page.locator("#caption")).to_contain_text("Headers")
        press(page, "+", "+")
        assert set(seen(page, 60, 60, 20).ravel()) == {20, 220}
        press(page, "h")
        page.click("summary:text('ACFTB')")
        expect(page.locator("dt:text-is('SENSOR_ID') + dd")).to_have_text("<i>")
        page.click("summary:text('Image 1')")
        expect(page.locator("dt:text-is('NROWS') + dd")).to_contain_text("120")


@pytest.mark.parametrize(
    ("options", "near_seam"),
    [
        ({}, (100, 140)),
        ({"blend": "last"}, (140, 140)),
        ({"blend": "feather"}, (118, 122)),
        ({"balance": True}, (118, 118)),
    ],
    ids=str,
)
def test_the_blend_and_the_balance_stay_when_zoomed_in(page, serve, tmp_path, options, near_seam):
    mitoc.build(plain(tmp_path / "in", 100, 140), tmp_path / "scene", dsr=8, **options)
    with serve(tmp_path / "scene") as address:
        opened(page, address, over(30, 0, 0.5) + "&stretch=0,255")
        expect(page.locator(".leaflet-tile[src*='/tiles/0/']").first).to_be_attached()
        assert [seen(page, right, side=2).mean() for right in (-6, 6)] == pytest.approx(near_seam, abs=3)


def test_the_page_follows_an_append_a_rebuild_and_a_broken_frame(page, serve, tmp_path):
    scene = tmp_path / "scene"
    mitoc.build(plain(tmp_path / "in", 60), scene, dsr=4)
    with serve(scene) as address:
        opened(page, address, over(50, 0, 0.5))
        assert seen(page).mean() == 60
        paths = mitoc.build(plain(tmp_path / "more", 200, first=2), scene, append=True)
        expect(page.locator("#tree summary")).to_have_count(2)
        assert seen(page).mean() == 200

        next(path for path in paths if path.parent.name == "frames").write_text("NITF02.10")
        expect(page.locator("#problems")).to_contain_text("frame001")
        assert seen(page).mean() == 60

        shutil.rmtree(scene)
        mitoc.build(plain(tmp_path / "other", 90, 90, 90), scene, dsr=4)
        expect(page.locator("#tree summary")).to_have_text([re.compile("3 frames")])
        assert (seen(page).mean(), page.inner_text("#errors")) == (90, "")


def test_a_download_is_what_the_command_beside_it_writes(page, address, run, tmp_path):
    opened(page, address, over(85, 20))
    page.keyboard.down("Shift")
    drag(page, (-30, -20), (30, 20))
    page.keyboard.up("Shift")
    page.check("input[value=block]")
    expect(page.locator(".command")).to_contain_text("--mode block")
    path = downloaded(page, "#download", tmp_path)
    run(*shlex.split(page.inner_text(".command"))[1:-1], tmp_path / "command.ntf")
    theirs, ours = (mitoc.nitf.open(each).images for each in (path, tmp_path / "command.ntf"))
    assert [(image.data.read(), image.tres) for image in theirs] == [
        (image.data.read(), image.tres) for image in ours
    ]
    assert page.locator("#results li").count() == len(mitoc.open(path).components)
    assert re.fullmatch(rf"{craft.ROOT}.*-look1-46\.200\d\dN-7\.401\d\dE\.ntf", path.name)


def test_in_compare_a_box_chips_the_look_on_its_side(page, serve, tmp_path):
    with serve(DEMO) as address:
        opened(page, address)
        page.click(".look:nth-child(2) header button")
        expect(
            page.locator(".leaflet-compared-pane .leaflet-tile-loaded[src*='/looks/1/']").first
        ).to_be_attached()
        for look, left in ((1, -100), (2, 60)):
            page.click("#draw")
            drag(page, (left, -20), (left + 40, 20))
            expect(page.locator("#results h2")).to_have_text(f"Chip from look {look}")
            chip = mitoc.open(downloaded(page, "#download", tmp_path))
            assert [each.number for each in chip.looks] == [look]


def test_zooming_and_switching_looks(page, serve):
    with serve(DEMO) as address:
        opened(page, address)
        expect(page.locator(".leaflet-tile[src*='/tiles/0/']")).to_have_count(0)
        page.mouse.move(*middle(page))
        page.mouse.wheel(0, -500)
        expect(page.locator(".leaflet-tile-loaded[src*='/looks/0/tiles/0/']").first).to_be_attached()
        page.click("#full")
        expect(page.locator("#position")).to_contain_text("0.4 m a pixel")
        expect(page.locator(".leaflet-control-scale-line")).to_have_text("50 m")
        with page.expect_response(re.compile("/voids")) as voids:
            page.check("#show-voids")
        assert voids.value.json() != []
        page.check(".look:nth-child(2) input")
        expect(page.locator(".leaflet-tile[src*='/looks/0/']")).to_have_count(0)


def test_a_library_search_by_position_marks_it_and_an_unplaced_item_shows_its_pixels(
    page, serve, flown, tmp_path
):
    craft.save(tmp_path / "lost.ntf", craft.image(np.full((300, 300), 77, "u1"), "NOWHERE"))
    mitoc.Library(tmp_path / "lib.db").add(flown.scene, tmp_path / "lost.ntf")
    with serve(tmp_path / "lib.db") as address:
        page.goto(address)
        page.click(".item:has-text('Loose frames')")
        expect(page.locator("#caption")).to_contain_text("It has no position")
        assert (seen(page).mean(), page.inner_text("#errors")) == (77, "")
        page.click("#back")
        page.fill("[name=at]", place(-40, 0))
        press(page, "Enter")
        expect(page.locator(".item")).to_have_count(1)
        page.click(".item")
        assert sheet(page, 1) == [craft.tactical(1)]
        assert linked(page, "at").split(",") == [str(float(part)) for part in place(-40, 0).split(",")]


def test_markings_absent_frames_errors_and_hostile_text(page, serve, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    for n in (1, 2):
        Camera(10 * n).save(
            tmp_path / "in" / str(n), f"{name}_{n}", marking={"clas": "S", "rel": "<b>USA</b>"}
        )
    mitoc.build(tmp_path / "in", tmp_path / "scene", dsr=4)[1].unlink()
    mitoc.Library(tmp_path / "lib.db").add(tmp_path / "scene", DEMO)
    with serve(tmp_path / "lib.db") as address:
        page.goto(address)
        expect(page.locator(".item")).to_have_count(4)
        thumbnail = page.request.get(address + page.get_attribute(".item img", "src")[1:])
        assert thumbnail.headers["content-type"] == "image/jpeg"
        page.fill("[name=text]", "ONERROR")
        press(page, "Enter")
        expect(page.locator(".item")).to_have_count(1)
        page.click(".item")
        expect(page.locator("#absent")).to_contain_text("1 of 2 frames absent")
        expect(page.locator("#banner")).to_have_text("SECRET//REL <b>USA</b>")
        page.click("#tree summary")
        page.mouse.click(*middle(page))
        expect(page.locator("#results")).to_contain_text("This frame is absent")
        press(page, " ")
        page.click("button:text('Headers')")
        expect(page.locator("#results")).to_contain_text(name)
        assert page.locator("img[src=x], b").count() == 0
    page.mouse.click(*middle(page))
    expect(page.locator("#errors")).to_contain_text("does not answer")
