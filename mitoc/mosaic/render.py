"""Cut mosaics into jobs, run them, and blend the results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mitoc.geometry.earth import Array
from mitoc.geometry.homography import UNIT_SQUARE, quad_to_quad, transform
from mitoc.geometry.models import Window
from mitoc.mosaic.blend import Blend, Canvas, new_canvas
from mitoc.mosaic.recipe import Mosaic
from mitoc.mosaic.warp import Job, Layer, Mapping, Target, run_jobs
from mitoc.runtime.workers import Workers

Sink = Callable[[Window, Array, Array], None]
"""Takes a finished window of a mosaic: its values, and where frames cover it."""

TILE = 2048
_WHOLE_CANVAS_BYTES = 200 << 20
_LARGEST_READ, _LARGEST_PATCH = 8192, 2048
_CELL = 1024
_TASK_PIXELS, _TASK_JOBS = 1 << 25, 8
_PROBES = np.concatenate([UNIT_SQUARE, [[0.5, 0.5], [0, 0.5], [0.5, 1], [1, 0.5], [0.5, 0], [0.25, 0.25]]])
_STRAIGHT = 0.03
"""Grid pixels. A mapping this close to a homography is warped as one."""
_CRACK = 0.08
"""Metres. The most that rounding moves a corner."""


@dataclass(eq=False)
class _Region:
    """A window of one mosaic, which is in memory from its first patch to its last."""

    mosaic: Mosaic
    sink: Sink
    window: Window
    waiting: int = 0
    canvas: Canvas | None = None


def render(outputs: Sequence[tuple[Mosaic, Sink]], workers: Workers) -> dict[str, int]:
    """Make mosaics, and return the undeclared fill of the frames that seem to have some.

    A window that no frame touches is never sent to its sink.

    The last mosaic may be a look's, made from the same Layer objects as the volumes' before it.
    Its frames are then read once for both.
    """
    work: list[tuple[Job, list[_Region]]] = []
    # Freeing one large block makes glibc keep such blocks, instead of faulting in new pages for every frame.
    np.empty(30 << 20, np.uint8)
    shareable: dict[Layer, int] = {}
    for mosaic, sink in outputs:
        geometry, whole = _Geometry(mosaic), mosaic.grid.window
        size = (
            whole.rows
            * whole.cols
            * (4 + mosaic.bands * max(mosaic.dtype.itemsize, 4 * (mosaic.blend is Blend.FEATHER)))
        )
        side = (
            TILE * 2 if size // (whole.rows * whole.cols) <= 8 else TILE if mosaic.bands <= 8 else TILE // 2
        )
        for window in [whole] if size <= _WHOLE_CANVAS_BYTES else whole.tiles(side, side):
            region = _Region(mosaic, sink, window)
            for job in geometry.jobs(window):
                region.waiting += len(job.targets)
                earlier = shareable.get(job.layer) if job.whole and window == whole else None
                if earlier is not None and 0.8 < job.factors[0] / work[earlier][0].factors[0] < 1.25:
                    work[earlier][0].targets.extend(job.targets)
                    work[earlier][1].extend([region] * len(job.targets))
                    continue
                if job.whole and window == whole:
                    shareable[job.layer] = len(work)
                work.append((job, [region] * len(job.targets)))
    results = (patches for task in workers.map(run_jobs, _tasks(work)) for patches in task)
    collars: dict[str, int] = {}
    for done, ((job, regions), patches) in enumerate(zip(work, results, strict=True), 1):
        for region, patch in zip(regions, patches, strict=True):
            mosaic = region.mosaic
            region.canvas = region.canvas or new_canvas(
                mosaic.blend, region.window, mosaic.bands, mosaic.dtype
            )
            if patch:
                region.canvas.add(patch)
                collars |= {} if patch.collar is None else {job.layer.image.place: patch.collar}
            region.waiting -= 1
            if not region.waiting:
                region.sink(region.window, *region.canvas.finish())
                region.canvas = None
        workers.report("Compositing", done, len(work))
    return collars


def render_array(mosaic: Mosaic, workers: Workers) -> tuple[Array, Array]:
    """A small mosaic in memory: its values, and where frames cover it."""
    shape = mosaic.grid.rows, mosaic.grid.cols
    values, covered = np.zeros((mosaic.bands, *shape), mosaic.dtype), np.zeros(shape, bool)

    def keep(window: Window, part: Array, part_covered: Array) -> None:
        values[:, *window.slices], covered[window.slices] = part, part_covered

    render([(mosaic, keep)], workers)
    return values, covered


def _tasks(work: list[tuple[Job, list[_Region]]]) -> Iterator[list[Job]]:
    task: list[Job] = []
    pixels = 0.0
    for job, _ in work:
        task.append(job)
        layer, area = job.layer, sum(target.window.rows * target.window.cols for target in job.targets)
        read = layer.window.rows * layer.window.cols if job.whole else area * job.factors[0] * job.factors[1]
        pixels += layer.samples.count * (read + 8 * area)
        if pixels >= _TASK_PIXELS or len(task) >= min(_TASK_JOBS, len(work) // 8):
            yield task
            task, pixels = [], 0
    if task:
        yield task


class _Geometry:
    """Where every layer falls on the grid, worked out for all of them at once."""

    def __init__(self, mosaic: Mosaic) -> None:
        self._mosaic = mosaic
        placements, grid = mosaic.placements, mosaic.grid.model
        lat, lon = placements.to_ground(_PROBES)
        if (curved := placements.curved).any():
            lat[curved, :5], lon[curved, :5] = (values[curved] for values in placements.landmarks)
        points = np.stack(grid.ground_to_pixel(lat=lat, lon=lon), axis=-1)
        pixels = _PROBES * placements.shapes[:, None, :]
        self._matrices = quad_to_quad(points[:, :4], pixels[:, :4])
        edges = np.linalg.norm(points[:, :4] - np.roll(points[:, :4], -1, axis=1), axis=-1)
        sides = edges[:, [[1, 3], [0, 2]]]
        # The near edge of a keystoned frame needs the most averaging; the far edge must not be washed out.
        factors = placements.shapes / np.maximum(sides.min(axis=-1), sides.mean(axis=-1) / 1.5)
        misfit = (
            np.stack(transform(self._matrices[:, None], points[..., 0], points[..., 1]), axis=-1) - pixels
        )
        misfits = np.abs(misfit / factors[:, None]).max(axis=(1, 2))
        self._misfits = np.where(placements.curved | np.isnan(misfits), np.inf, misfits)
        self._margins = np.minimum(0.5, _CRACK / placements.pixel_sizes)
        low, high = points.min(axis=1), points.max(axis=1)
        for index in np.flatnonzero(self._misfits > 0.5):
            lat, lon = placements.model(index).rim(placements.window(index))
            ring = np.column_stack(grid.ground_to_pixel(lat=lat, lon=lon))
            wiggle = 1 + 0.005 * np.ptp(ring, axis=0)  # between the points of the rim
            low[index], high[index] = ring.min(axis=0) - wiggle, ring.max(axis=0) + wiggle
        spare = (self._margins / factors.min(axis=1) + np.minimum(self._misfits, 0.5))[:, None]
        self._low, self._high = np.nan_to_num(np.floor(low - spare)), np.nan_to_num(np.ceil(high + spare))
        self._factors, self._centres = factors, points[:, 4]

    def jobs(self, region: Window) -> Iterator[Job]:
        start, stop = np.array(region[:2]), np.add(region[:2], region[2:])
        low, high = np.maximum(self._low, start), np.minimum(self._high, stop)
        chosen = np.flatnonzero((high > low).all(axis=1))
        boxes = np.column_stack([low, high - low])[chosen].astype(int).tolist()
        complete = ((low - self._low <= 2) & (self._high - high <= 2)).all(axis=1)[chosen].tolist()
        details = (
            array[chosen].tolist() for array in (self._factors, self._margins, self._centres, self._misfits)
        )
        blend, layers = self._mosaic.blend, self._mosaic.layers
        for index, box, inside, factors, margin, centre, misfit in zip(
            chosen.tolist(), boxes, complete, *details, strict=True
        ):
            rank = len(layers) - index if blend is Blend.LAST else index
            side = int(
                min(
                    _LARGEST_PATCH if misfit < np.inf else _LARGEST_PATCH // 2,
                    max(64, _LARGEST_READ / max(factors)),
                )
            )
            parts = Window(*box).tiles(*(-(-size // -(-size // side)) for size in box[2:]))
            whole = inside and len(parts) == 1 and min(factors) > 0.5
            for part in parts:
                targets = [
                    Target(window, mapping, (centre[0], centre[1]), rank, blend, self._mosaic.dtype)
                    for window, mapping in self._mappings(index, part, misfit)
                ]
                yield Job(layers[index], (factors[0], factors[1]), margin, whole, targets)

    def _mappings(self, index: int, part: Window, misfit: float) -> list[tuple[Window, Mapping]]:
        """Parallels curve, so a large frame is warped in cells that are each straight enough."""
        if misfit < _STRAIGHT:
            return [(part, self._matrices[index])]
        grid, model = self._mosaic.grid.model, self._mosaic.placements.model(index)
        side = int((self._high[index] - self._low[index]).max() / np.sqrt(2 * misfit / _STRAIGHT)) + 1
        if side > 128:
            cells = part.tiles(side, side)
            corners = np.array([cell.edge() for cell in cells])
            lat, lon = grid.pixel_to_ground(corners[..., 0], corners[..., 1])
            matrices = quad_to_quad(corners, np.stack(model.ground_to_pixel(lat=lat, lon=lon), axis=-1))
            if np.isfinite(matrices).all():
                return list(zip(cells, matrices, strict=True))
        return [
            (cell, (grid, model)) for cell in part.tiles(*[_CELL // 4 if model.name == "grid" else _CELL] * 2)
        ]
