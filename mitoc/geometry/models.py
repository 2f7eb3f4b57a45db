"""What every sensor model offers, and windows of pixels."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mitoc.geometry.earth import Floats
from mitoc.geometry.homography import UNIT_SQUARE, invert, transform


class Window(NamedTuple):
    """A rectangle of whole pixels."""

    row: int
    col: int
    rows: int
    cols: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.rows), slice(self.col, self.col + self.cols)

    def intersection(self, other: "Window") -> "Window | None":
        row, col = max(self.row, other.row), max(self.col, other.col)
        rows = min(self.row + self.rows, other.row + other.rows) - row
        cols = min(self.col + self.cols, other.col + other.cols) - col
        return Window(row, col, rows, cols) if rows > 0 and cols > 0 else None

    def within(self, outer: "Window") -> "Window":
        """This window, counted from the first pixel of `outer`."""
        return Window(self.row - outer.row, self.col - outer.col, self.rows, self.cols)

    def tiles(self, rows: int, cols: int) -> list["Window"]:
        return [
            Window(self.row + r, self.col + c, min(rows, self.rows - r), min(cols, self.cols - c))
            for r in range(0, self.rows, rows)
            for c in range(0, self.cols, cols)
        ]

    def corner_centres(self) -> Floats:
        """The centres of the four corner pixels, as (row, col) in corner order."""
        return UNIT_SQUARE * (self.rows - 1, self.cols - 1) + (self.row + 0.5, self.col + 0.5)

    def edge(self, steps: int = 1) -> Floats:
        """Points around the outer edge, `steps` to a side, starting at the first corner."""
        corners = UNIT_SQUARE * (self.rows, self.cols) + (self.row, self.col)
        along = np.arange(steps)[:, None] / steps
        return (corners[:, None] + along * (np.roll(corners, -1, axis=0) - corners)[:, None]).reshape(-1, 2)


class SensorModel(ABC):
    """Relates an image's pixels to points in space. Heights are metres above the ellipsoid.

    Positions are continuous: the first pixel's centre is (0.5, 0.5). What has no answer is NaN.
    """

    name: str
    usual_height = 0.0
    """The ground's height, for when nothing else gives it."""

    @abstractmethod
    def pixel_to_ground(self, row: ArrayLike, col: ArrayLike, height: ArrayLike) -> tuple[Floats, Floats]:
        """Return (lat, lon) where the pixels' lines of sight pass this height."""

    @abstractmethod
    def ground_to_pixel(self, *, lat: ArrayLike, lon: ArrayLike, height: ArrayLike) -> tuple[Floats, Floats]:
        """Return (row, col)."""

    def through(self, to_full: Floats) -> "SensorModel":
        """The model of a chip, whose pixels the matrix maps onto this image's."""
        return _MappedSensor(self, to_full)


class Model(SensorModel):
    """A sensor model that ignores height: four corners, a location grid, or a sensor joined to its ground."""

    @abstractmethod
    def pixel_to_ground(self, row: ArrayLike, col: ArrayLike, height: ArrayLike = 0) -> tuple[Floats, Floats]:
        """Return (lat, lon)."""

    @abstractmethod
    def ground_to_pixel(
        self, *, lat: ArrayLike, lon: ArrayLike, height: ArrayLike = 0
    ) -> tuple[Floats, Floats]:
        """Return (row, col)."""

    def through(self, to_full: Floats) -> "Model":
        return _MappedModel(self, to_full)

    def corners(self, window: Window) -> Floats:
        """(lat, lon) of the window's corner pixels."""
        return np.stack(self.pixel_to_ground(*window.corner_centres().T), axis=-1)


class _MappedSensor(SensorModel):
    def __init__(self, full: SensorModel, to_full: Floats) -> None:
        self.name, self.usual_height = full.name, full.usual_height
        self._full, self._to_full, self._to_chip = full, to_full, invert(to_full)

    def pixel_to_ground(self, row: ArrayLike, col: ArrayLike, height: ArrayLike = 0) -> tuple[Floats, Floats]:
        return self._full.pixel_to_ground(*transform(self._to_full, row, col), height)

    def ground_to_pixel(
        self, *, lat: ArrayLike, lon: ArrayLike, height: ArrayLike = 0
    ) -> tuple[Floats, Floats]:
        return transform(self._to_chip, *self._full.ground_to_pixel(lat=lat, lon=lon, height=height))


class _MappedModel(_MappedSensor, Model):
    pass
