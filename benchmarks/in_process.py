"""Measurements made inside a process: python -m benchmarks.in_process NAME PATH... prints JSON."""

import json
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from http.client import HTTPConnection
from typing import Any

import numpy as np

import mitoc
from benchmarks import terrain


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def locate_many(folder: str) -> dict[str, Any]:
    """Both indexes are built first. The peer's points are made beforehand; mitoc starts from arrays."""
    import shapely

    scene = mitoc.open(folder)
    corners = np.array([component.corners for component in scene.components])
    lat, lon = (
        np.random.default_rng(1).uniform(corners.min(axis=(0, 1)), corners.max(axis=(0, 1)), (1_000_000, 2)).T
    )
    tree, points = shapely.STRtree(shapely.polygons(corners[..., ::-1])), shapely.points(lon, lat)
    first = seconds(lambda: scene.locate_many(lat=lat, lon=lon))
    ours = statistics.median(seconds(lambda: scene.locate_many(lat=lat, lon=lon)) for _ in range(3))
    theirs = statistics.median(seconds(lambda: tree.query(points, predicate="intersects")) for _ in range(3))
    return {"first": first, "mitoc": ours, "strtree": theirs}


def locate_over_terrain(folder: str) -> dict[str, float]:
    """A million points in the same 100 frames, over the DEM and by corners. Opening is not counted."""
    lat, lon = np.random.default_rng(1).uniform((46.165, 7.35), (46.235, 7.45), (1_000_000, 2)).T
    times = [
        [seconds(partial(scene.locate_many, lat=lat, lon=lon)) for scene in terrain.scenes(folder)]
        for _ in range(5)
    ]
    return dict(zip(("terrain", "corners"), np.median(times, axis=0).tolist(), strict=True))


def worst_shift(path: str) -> float:
    return terrain.worst_shift(path)


def chip_reads(folder: str, output: str) -> dict[str, Any]:
    """The bytes that a chip reads, by the kernel's count, and the same windows for GDAL."""

    def bytes_read() -> int:
        with open("/proc/self/io") as counts:
            return int(counts.readline().split()[1])

    scene = mitoc.open(folder)
    frame = scene.components[len(scene.components) // 2]
    lat, lon = map(float, frame.pixel_to_ground(200, 1024))
    area = mitoc.Area.circle(lat=lat, lon=lon, radius=128)
    mitoc.chip(scene, area, output, overwrite=True)  # so that imports are not counted
    before = bytes_read()
    mitoc.chip(mitoc.open(folder), area, output, overwrite=True)
    read = bytes_read() - before
    warm = statistics.median(
        seconds(lambda: mitoc.chip(mitoc.open(folder), area, output, overwrite=True)) for _ in range(5)
    )
    windows = [(hit.segment, hit.window) for hit in scene.locate_area(area)]
    return {"bytes": read, "warm": warm, "lat": lat, "lon": lon, "path": frame.path, "windows": windows}


def library_search(path: str) -> dict[str, Any]:
    library = mitoc.Library(path)
    items = library.search()
    points = [item.footprint.point_on_surface() for item in items[:: len(items) // 200] if item.footprint]
    times = [seconds(lambda: library.search(lat=point.y, lon=point.x)[0]) for point in points]  # noqa: B023
    return {"items": len(items), "median": statistics.median(times), "worst": max(times)}


def viewer(folder: str) -> dict[str, Any]:
    """Over HTTP, one request at a time, and none twice: so no tile comes from the cache."""
    command = [sys.executable, "-m", "mitoc", "view", folder, "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout
        connection = HTTPConnection("127.0.0.1", int(re.findall(r":(\d+)/", server.stdout.readline())[0]))

        def get(path: str) -> bytes:
            connection.request("GET", f"/api/scenes/0{path}")
            response = connection.getresponse()
            assert response.status == 200, path
            return response.read()

        def click(row: float, col: float) -> None:
            for hit in json.loads(get(f"/hits?at={row},{col}"))["hits"]:
                get(f"/components/{hit['index']}/crop?at={hit['row']},{hit['col']}")

        try:
            frames = json.loads(get("/looks/0/footprints?box=0,0,1e9,1e9"))["components"]
            places = [np.mean(frame["ring"], axis=0).tolist() for frame in frames]
            tiles = dict.fromkeys(
                (level, int(row) >> 8 + level, int(col) >> 8 + level)
                for level in (2, 1, 0)
                for row, col in places
            )
            drawn = [seconds(partial(get, "/looks/0/tiles/{}/{}/{}".format(*tile))) for tile in tiles]
            listed = [seconds(partial(get, f"/hits?at={row},{col}")) for row, col in places]
            clicked = [seconds(partial(click, row, col)) for row, col in places]
        finally:
            server.terminate()
    return {
        name: statistics.median(times)
        for name, times in (("tile", drawn), ("list", listed), ("click", clicked))
    }


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
