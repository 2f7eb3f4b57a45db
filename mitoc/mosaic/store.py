"""A mosaic on disk, as the data of a NITF image segment."""

import os

import numpy as np

from mitoc.geometry.earth import Array
from mitoc.geometry.models import Window
from mitoc.mosaic.recipe import Mosaic
from mitoc.nitf.data import FileRange
from mitoc.nitf.pixels.encode import Blocking


def mark_true_zeros(values: Array, covered: Array) -> None:
    """A true 0 must not pass for a void, so it becomes 1. Real numbers take the least step that they can."""
    if (zeros := (values == 0) & covered).any():
        values[zeros] = np.finfo(values.dtype).tiny if values.dtype.kind == "f" else 1


class RasterStore:
    """Takes finished windows in any order. Voids hold 0, and a pad-pixel mask declares them."""

    def __init__(self, path: os.PathLike[str], mosaic: Mosaic) -> None:
        self.blocking = Blocking(
            (mosaic.bands, mosaic.grid.rows, mosaic.grid.cols), mosaic.dtype, masked=True
        )
        self._path = os.path.abspath(path)
        with open(self._path, "wb"):  # a job that starts again must not find its earlier pixels
            pass
        self._padded = np.ones((self.blocking.down, self.blocking.across), bool)
        self._start = len(self.blocking.zero_pad_table())
        self.data = FileRange(self._path, 0, self._start + self.blocking.length)

    def __call__(self, window: Window, values: Array, covered: Array) -> None:
        blocking = self.blocking
        with open(self._path, "r+b") as file:
            for block in window.tiles(blocking.rows, blocking.cols):
                where = block.within(window).slices
                pixels, inside = values[:, *where], covered[where]
                mark_true_zeros(pixels, inside)
                i, j = block.row // blocking.rows, block.col // blocking.cols
                self._padded[i, j] = not inside.all()
                file.seek(self._start + (i * blocking.across + j) * blocking.block_bytes)
                file.write(blocking.encode(pixels))

    def finish(self) -> None:
        with open(self._path, "r+b") as file:
            file.write(self.blocking.zero_pad_table(self._padded))
            file.truncate(self.data.length)
