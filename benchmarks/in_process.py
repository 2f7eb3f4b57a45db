"""Measurements made inside a process: python -m benchmarks.in_process NAME PATH... prints JSON."""

import json
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import mitoc
from benchmarks import terrain


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _in_turn(*works: Callable[[], object]) -> list[list[float]]:
    return np.transpose([list(map(seconds, works)) for _ in range(3)]).tolist()


def locate_many(folder: str) -> list[list[float]]:
    """Both indexes are built first. The peer's points are made beforehand; mitoc starts from arrays."""
    import shapely

    scene = mitoc.open(folder)
    corners = np.array([component.corners for component in scene.components])
    lat, lon = (
        np.random.default_rng(1).uniform(corners.min(axis=(0, 1)), corners.max(axis=(0, 1)), (1_000_000, 2)).T
    )
    tree, points = shapely.STRtree(shapely.polygons(corners[..., ::-1])), shapely.points(lon, lat)
    scene.locate_many(lat=lat, lon=lon)
    return _in_turn(
        lambda: scene.locate_many(lat=lat, lon=lon), lambda: tree.query(points, predicate="intersects")
    )


def locate_over_terrain(folder: str) -> list[list[float]]:
    """A million points in the same 100 frames, over the DEM and by corners. Opening is not counted."""
    lat, lon = np.random.default_rng(1).uniform((46.165, 7.35), (46.235, 7.45), (1_000_000, 2)).T
    times = [
        [seconds(partial(scene.locate_many, lat=lat, lon=lon)) for scene in terrain.scenes(folder)]
        for _ in range(5)
    ]
    return np.transpose(times).tolist()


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


def library_search(path: str) -> list[float]:
    library = mitoc.Library(path)
    items = library.search()
    points = [item.footprint.point_on_surface() for item in items[:: len(items) // 200] if item.footprint]
    return [seconds(partial(library.search, lat=point.y, lon=point.x)) for point in points]


def viewer(folder: str) -> dict[str, list[float]]:
    from benchmarks.viewer import measure

    return measure(folder)


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
