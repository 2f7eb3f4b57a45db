"""Known ground and cameras, from PROJ and scikit-image."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.transform
import rasterio.warp
from skimage.transform import estimate_transform

from tests.support import craft

REPOSITORY = Path(__file__).resolve().parents[2]
SHARED = REPOSITORY.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared folder is not beside this checkout")


class Ground:
    """Metres east and north of a point."""

    def __init__(self, lat=46.2, lon=7.4):
        self.crs = rasterio.CRS.from_string(f"+proj=aeqd +lat_0={lat} +lon_0={lon} +datum=WGS84")

    def degrees(self, east, north):
        east, north = np.broadcast_arrays(east, north)
        lon, lat = rasterio.warp.transform(self.crs, "EPSG:4326", east.ravel(), north.ravel())
        return np.reshape(lat, east.shape), np.reshape(lon, east.shape)

    def metres(self, lat, lon):
        lat, lon = np.broadcast_arrays(lat, lon)
        east, north = rasterio.warp.transform("EPSG:4326", self.crs, lon.ravel(), lat.ravel())
        return np.reshape(east, lat.shape), np.reshape(north, lat.shape)

    def point(self, east, north):
        lat, lon = self.degrees(east, north)
        return {"lat": float(lat), "lon": float(lon)}


GROUND = Ground()


def pattern(east, north, length=160):
    return 128 + 55 * np.sin(east * 2 * np.pi / length) + 55 * np.cos(north * 2 * np.pi / (0.8 * length))


class Camera:
    """One frame's geometry. Its corners are whole millionths of a degree, so files state them exactly."""

    def __init__(
        self,
        east=0,
        north=0,
        *,
        heading=0,
        shape=(120, 160),
        pixel=1.0,
        keystone=0,
        mirrored=False,
        ground=GROUND,
    ):
        self.shape, self.ground = shape, ground
        rows, cols = shape
        self.corner_pixels = np.array(
            [[0.5, 0.5], [0.5, cols - 0.5], [rows - 0.5, cols - 0.5], [rows - 0.5, 0.5]]
        )
        down, right = ((self.corner_pixels - np.array(shape) / 2) * pixel).T
        right = right * (1 - keystone * np.sign(down)) * (-1 if mirrored else 1)
        sin, cos = np.sin(np.radians(heading)), np.cos(np.radians(heading))
        self.corners = np.column_stack(
            ground.degrees(east + right * cos - down * sin, north - right * sin - down * cos)
        ).round(6)
        self._map = estimate_transform(
            "projective", self.corner_pixels, np.column_stack(ground.metres(*self.corners.T))
        )

    def metres(self, row, col):
        points = np.stack(np.broadcast_arrays(row, col), axis=-1)
        return np.moveaxis(self._map(points.reshape(-1, 2)).reshape(points.shape), -1, 0)

    def pixel(self, east, north):
        points = np.stack(np.broadcast_arrays(east, north), axis=-1)
        return np.moveaxis(self._map.inverse(points.reshape(-1, 2)).reshape(points.shape), -1, 0)

    def point(self, row, col):
        return self.ground.point(*self.metres(row, col))

    def sees(self, east, north, margin=0.0):
        row, col = self.pixel(east, north)
        return (
            (row >= margin)
            & (col >= margin)
            & (row <= self.shape[0] - margin)
            & (col <= self.shape[1] - margin)
        )

    def photograph(self, scenery=pattern):
        row, col = np.mgrid[: self.shape[0], : self.shape[1]] + 0.5
        return scenery(*self.metres(row, col)).round().astype(np.uint8)

    def save(self, path, number=1, pixels=None, file=None, **options):
        pixels = self.photograph() if pixels is None else pixels
        image_id = number if isinstance(number, str) else craft.tactical(number)
        image = craft.image(pixels, image_id, corners=self.corners, **options)
        return craft.save(path, image, old=options.get("old", False), **file or {})

    def window_area(self, row, col, rows, cols):
        """GeoJSON of the ground under a window."""
        corners = [(row, col), (row, col + cols), (row + rows, col + cols), (row + rows, col), (row, col)]
        return {
            "type": "Polygon",
            "coordinates": [[(p["lon"], p["lat"]) for p in (self.point(*c) for c in corners)]],
        }


def flight(folder, *, lines=2, frames=3, seed=1, ground=GROUND, **options):
    """Overlapping, turned and keystoned frames of `pattern`. Returns their cameras by image ID."""
    random, cameras = np.random.default_rng(seed), {}
    for line in range(lines):
        for step in range(frames):
            number = len(cameras) + 1
            heading = 25 + 180 * line + random.normal(0, 4)
            camera = Camera(
                130 * line + 40 * step,
                85 * step - 60 * line,
                heading=heading,
                keystone=random.uniform(0, 0.05),
                ground=ground,
            )
            time = (
                f"1410{number // 60:02d}{number % 60:02d}ZMAR26"
                if options.get("old")
                else f"2026031410{number // 60:02d}{number % 60:02d}"
            )
            camera.save(
                folder / f"{random.integers(10**6)}.ntf", number, time=time, **{"block": (32, 32), **options}
            )
            cameras[craft.tactical(number)] = camera
    return cameras


def gdal_read(path, index=None, ground=GROUND):
    """An image's values as GDAL reads them, and the metres at which GDAL places each pixel."""
    with rasterio.open(path if index is None else f"NITF_IM:{index}:{path}") as source:
        row, col = np.mgrid[: source.height, : source.width] + 0.5
        transform = source.transform
        x, y = (
            transform.a * col + transform.b * row + transform.c,
            transform.d * col + transform.e * row + transform.f,
        )
        lon, lat = rasterio.warp.transform(source.crs, "EPSG:4326", x.ravel(), y.ravel())
        return source.read(masked=True), *ground.metres(
            np.reshape(lat, row.shape), np.reshape(lon, row.shape)
        )


def shift_from(values, east, north, usable, scenery=pattern):
    """By least squares, how many metres the picture lies from the scenery that it shows."""
    east, north, values = east[usable], north[usable], np.asarray(values)[usable]
    slopes = np.column_stack(
        [
            scenery(east + 0.5, north) - scenery(east - 0.5, north),
            scenery(east, north + 0.5) - scenery(east, north - 0.5),
        ]
    )
    return float(np.hypot(*np.linalg.lstsq(slopes, values - scenery(east, north), rcond=None)[0]))
