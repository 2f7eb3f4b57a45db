"""The image position of every pixel of a window of the grid, for models that are no homography."""

from functools import cache

import cv2
import numpy as np

from mitoc.geometry.draping import OnGround
from mitoc.geometry.earth import Array, Floats, wrap
from mitoc.geometry.ground import Surface, bilinear
from mitoc.geometry.models import Model, Window

_NOWHERE = -1e7
_CLOSE = 0.02
"""Grid pixels by which a position may be out for its height."""
_LARGEST_READ = 1 << 22


class _Mesh:
    """Smooth things are solved at its nodes, and interpolated."""

    def __init__(self, window: Window, step: int, grid: Model) -> None:
        self._window, self._step = window, step
        # Nodes sit at the middles of cells, with a ring to spare, which is what cv2.resize assumes.
        rows, cols = (
            start + (np.arange(-1, -(-size // step) + 1) + 0.5) * step
            for start, size in zip(window[:2], window[2:], strict=True)
        )
        self.lat, self.lon = grid.pixel_to_ground(rows[:, None], cols[None, :])

    def dense(self, nodes: Floats, unknown: float = 0) -> Array:
        step, known = self._step, np.clip(np.nan_to_num(nodes, nan=unknown), -1e7, 1e7).astype(np.float32)
        dense = cv2.resize(known, None, fx=step, fy=step, interpolation=cv2.INTER_LINEAR)
        return dense[step : step + self._window.rows, step : step + self._window.cols]

    def at(self, nodes: Floats, row: Array, col: Array) -> Floats:
        return bilinear(nodes, (row + 0.5) / self._step + 0.5, (col + 0.5) / self._step + 0.5)


def image_positions(window: Window, grid: Model, image: Model, reduction: float) -> tuple[Array, Array]:
    """`reduction` is the image's pixels to one of the grid's."""
    if not isinstance(image, OnGround):
        mesh = _Mesh(window, 1 if image.name == "grid" else 16, grid)
        row, col = image.ground_to_pixel(lat=mesh.lat, lon=mesh.lon)
        return mesh.dense(row, _NOWHERE), mesh.dense(col, _NOWHERE)
    side = max(image.window[2:]) / reduction
    mesh = _Mesh(
        window, int(2 ** np.clip(np.log2(side / 48) // 1, 1, 3 if image.sensor.position else 4)), grid
    )
    posts = image.surface.lattice.ground_to_post(mesh.lat, mesh.lon) if image.surface else None
    known = (
        image.surface.sample(*posts) if image.surface and posts else image.ground.heights(mesh.lat, mesh.lon)
    )
    nodes = np.array(image.project(mesh.lat, mesh.lon, known + np.array([-1.0, 0, 1])[:, None, None]))
    here, slope, bend = (
        nodes[:, 1],
        (nodes[:, 2] - nodes[:, 0]) / 2,
        np.hypot(*(nodes[:, 0] + nodes[:, 2] - 2 * nodes[:, 1])),
    )
    lost = np.isnan(bend)
    # Beside a node that has no position, nothing can be interpolated.
    doubtful = cv2.dilate((~lost).view(np.uint8), np.ones((3, 3), np.uint8)).view(bool) & lost
    exact = mesh.dense(doubtful) > 0 if doubtful.any() else np.zeros(window[2:], bool)
    if image.surface and posts:
        # Each node gives a position for any height near its own, and those are mixed at the pixel's true height.
        middle = float(np.nanmean(known))
        rise: Array = _heights(mesh, image.surface, *posts) - np.float32(middle)
        row, col = (
            mesh.dense(at - per_metre * (known - middle), _NOWHERE) + mesh.dense(per_metre) * rise
            for at, per_metre in zip(here, slope, strict=True)
        )
        near = np.sqrt(2 * _CLOSE * reduction / np.nan_to_num(bend).max(initial=1e-12))
        if max(np.ptp(known), np.ptp(rise)) > near:  # as at a wall, seen from a low camera
            spread = (
                cv2.morphologyEx(known.astype(np.float32), cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)) / 4
            )
            exact |= np.abs(rise - mesh.dense(known - middle)) + mesh.dense(spread) > near
    else:
        row, col = (mesh.dense(at, _NOWHERE) for at in here)
    if exact.any():
        where = np.nonzero(exact)
        lat, lon = (
            mesh.at(mesh.lat, *where),
            mesh.at(mesh.lon[0, 0] + wrap(mesh.lon - mesh.lon[0, 0]), *where),
        )
        heights = rise[where] + middle if image.surface else image.ground.heights(lat, lon)
        row[where], col[where] = np.nan_to_num(image.project(lat, lon, heights), nan=_NOWHERE).clip(-1e7, 1e7)
    return row, col


def _heights(mesh: _Mesh, surface: Surface, row: Floats, col: Floats) -> Array:
    """At every pixel, from the nodes' fractional posts."""
    window = surface.around(row, col)
    row, col = mesh.dense(row - window.row), mesh.dense(col - window.col)
    if window.rows * window.cols <= _LARGEST_READ and max(window[2:]) < 32_000 and _remap_is_exact():
        return cv2.remap(surface.read(window), col, row, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return surface.sample(row.astype(float) + window.row, col.astype(float) + window.col).astype(np.float32)


@cache
def _remap_is_exact() -> bool:
    """Some versions of OpenCV round positions to a 32nd, which is a metre between the posts of a coarse DEM."""
    ramp, at = np.array([[0, 1], [0, 1]], np.float32), np.full((1, 1), 0.01, np.float32)
    return bool(cv2.remap(ramp, at, at, cv2.INTER_LINEAR)[0, 0] > 0.009)
