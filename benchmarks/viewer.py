"""The viewer: its first picture and its steps between frames in Chromium, and its tiles over HTTP."""

import contextlib
import json
import random
import re
import shutil
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator

from playwright.sync_api import Page, sync_playwright

_DRAWN = """(stage) => new Promise(function wait(done) {
    const tiles = [...document.querySelectorAll(`${stage} .leaflet-tile`)];
    if (tiles.length && tiles.every((tile) => tile.classList.contains("leaflet-tile-loaded"))) done();
    else setTimeout(wait, 2, done);
})"""
_STEP = f"""async () => {{
    const start = performance.now();
    document.body.dispatchEvent(new KeyboardEvent("keydown", {{ key: "ArrowRight", bubbles: true }}));
    await ({_DRAWN})("#frame");
    return (performance.now() - start) / 1000;
}}"""


@contextlib.contextmanager
def _served(folder: str) -> Iterator[str]:
    command = [sys.executable, "-m", "mitoc", "view", folder, "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield re.findall(r"http://\S+/", server.stdout.readline())[0]
        finally:
            server.terminate()


def measure(folder: str) -> dict[str, list[float]]:
    """Seconds. Each round starts the command anew, in a browser that is running."""
    found: dict[str, list[float]] = {"first": [], "step": [], "tile": []}
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for seed in range(3):
            page, start = browser.new_page(viewport={"width": 1920, "height": 1080}), time.perf_counter()
            with _served(folder) as address:
                page.goto(address)
                page.evaluate(_DRAWN, "#map")
                found["first"].append(time.perf_counter() - start)
                found["step"] += _steps(page)
                page.close()
            with _served(folder) as address:
                found["tile"] += _tiles(address + "api/scenes/0", random.Random(seed))
    return found


def _steps(page: Page) -> list[float]:
    """Once through the frames in the middle, at full resolution, with half a second at each."""
    page.keyboard.press("Enter")
    page.wait_for_function(
        "() => document.querySelector('.crop') && !document.querySelector('.crop:not(.loaded)')"
    )
    page.keyboard.press(" ")
    page.evaluate(_DRAWN, "#frame")
    times = []
    for _ in range(page.locator(".hit").count() - 1):
        page.wait_for_timeout(500)
        times.append(page.evaluate(_STEP))
    return times


def _tiles(scene: str, chance: random.Random) -> list[float]:
    """A view of four tiles by three at each level, zooming in on a random place. None is asked for twice."""
    grid, times = json.load(urllib.request.urlopen(scene))["map"], []
    row, col = (int(chance.uniform(0.3, 0.7) * grid[side]) for side in ("rows", "cols"))
    for level in range(4, -1, -1):
        for down in range(-1, 2):
            for across in range(-2, 2):
                place = (row >> 8 + level) + down, (col >> 8 + level) + across
                if (
                    min(place) >= 0
                    and place[0] << 8 + level < grid["rows"]
                    and place[1] << 8 + level < grid["cols"]
                ):
                    start = time.perf_counter()
                    urllib.request.urlopen(f"{scene}/looks/0/tiles/{level}/{place[0]}/{place[1]}").read()
                    times.append(time.perf_counter() - start)
    return times
