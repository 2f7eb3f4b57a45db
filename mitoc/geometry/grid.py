"""The pixel grids of composites."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mitoc.geometry.coordinates import LOCATION_STEP
from mitoc.geometry.corners import CornerModel
from mitoc.geometry.earth import Floats, Plane, distance, metres_per_degree, to_ecef, wrap
from mitoc.geometry.homography import UNIT_SQUARE
from mitoc.geometry.models import Window


@dataclass(frozen=True, eq=False)
class Grid:
    """An array of pixels placed by its four corner pixels: an MBP4 with a size."""

    rows: int
    cols: int
    corners: Floats
    """(4, 2) as (lat, lon)."""

    @cached_property
    def model(self) -> CornerModel:
        return CornerModel.fit(self.corners, (self.rows, self.cols))

    @property
    def window(self) -> Window:
        return Window(0, 0, self.rows, self.cols)

    @cached_property
    def pixel_size(self) -> float:
        """Metres, at the centre."""
        lat, lon = self.model.pixel_to_ground(*(UNIT_SQUARE + np.array([self.rows, self.cols]) / 2).T)
        return float(np.sqrt(quad_area(to_ecef(lat, lon))))

    @classmethod
    def covering(cls, *, lat: Floats, lon: Floats, pixel_size: float) -> "Grid":
        """The north-up grid of square pixels that holds these points.

        Its corners fall on whole millionths of a degree, so MITOCA and BLOCKA state them exactly.
        It is a latitude-longitude raster, which GDAL places exactly, except close to a pole.
        """
        first = float(lon.flat[0])
        east, (south, north) = wrap(lon - first), (float(lat.min()), float(lat.max()))
        west, far, furthest = float(east.min()), float(east.max()), max(-south, north)
        narrowing = math.cos(math.radians(furthest)) < 0.8 * math.cos(math.radians(np.abs(lat).min()))
        if narrowing or far - west > 60 or furthest + pixel_size / 50_000 >= 90:
            plane = Plane.around(lat=lat, lon=lon)
            return cls._in_plane(plane, plane.ground_to_plane(lat=lat, lon=lon).reshape(-1, 2), pixel_size)
        per_lat, per_lon = metres_per_degree((south + north) / 2)
        south, north, rows = _fit_axis(south, north, float(pixel_size / per_lat))
        west, far, cols = _fit_axis(first + west, first + far, float(pixel_size / per_lon))
        left, right = (round(edge - 360 * round(edge / 360), 6) for edge in (west, far))
        return cls(rows, cols, np.array([[north, left], [north, right], [south, right], [south, left]]))

    def pixels_at(self, places: Floats) -> Floats:
        """(row, col) of (..., 2) latitudes and longitudes. A north-up raster needs no model for that."""
        (north, west), (top, east), (south, right), (bottom, left) = self.corners.tolist()
        if (top, bottom, left, right) != (north, south, west, east) or not (
            north > south and 0 < east - west < 180
        ):
            return np.stack(self.model.ground_to_pixel(lat=places[..., 0], lon=places[..., 1]), axis=-1)
        return (
            wrap(places - (north, west))
            * ((self.rows - 1) / (south - north), (self.cols - 1) / (east - west))
            + 0.5
        )

    @classmethod
    def _in_plane(cls, plane: Plane, points: Floats, pixel_size: float) -> "Grid":
        low, high = points.min(axis=0), points.max(axis=0)
        cols, rows = (max(2, math.ceil((side + 0.25) / pixel_size)) for side in high - low)
        offsets = (UNIT_SQUARE - 0.5) * (1 - rows, cols - 1) * pixel_size
        corners = np.column_stack(plane.plane_to_ground((low + high) / 2 + offsets[:, ::-1]))
        return cls(rows, cols, np.round(corners, 6))


def quad_area(points: Floats) -> Floats:
    """Square metres inside (..., 4, 3) earth-centred corners."""
    normal = np.cross(points[..., 2, :] - points[..., 0, :], points[..., 3, :] - points[..., 1, :])
    return distance(normal, np.zeros(3)) / 2


def _fit_axis(low: float, high: float, step: float) -> tuple[float, float, int]:
    """The first and last pixel centres, and the count, of an axis that covers low to high."""
    exact = (high - low) / step
    count = round(exact)
    # A stretch of up to half a percent lets frames that abut on a lattice come through unresampled.
    if count >= 2 and abs(exact / count - 1) <= 0.005:
        step = (high - low) / count
    else:
        count = max(2, math.ceil(exact))
    middle, half = (low + high) / 2, step * (count - 1) / 2
    slack = min(0.1, 0.05 * step / LOCATION_STEP)  # round outwards, so that no pixel is cut off
    first = math.floor((middle - half) / LOCATION_STEP + slack)
    last = max(first + 1, math.ceil((middle + half) / LOCATION_STEP - slack))
    count = max(2, round((last - first) * LOCATION_STEP / step) + 1)
    return first / 1e6, last / 1e6, count
