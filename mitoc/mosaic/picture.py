"""Pictures of a look or a volume, at any place and scale."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mitoc.errors import NotFoundError
from mitoc.geometry.earth import Array, distance, to_ecef
from mitoc.geometry.grid import Grid
from mitoc.geometry.placements import Placements
from mitoc.mosaic.display import Stretch
from mitoc.mosaic.layers import near_together
from mitoc.mosaic.recipe import Mosaic, grid_over, median_pixel
from mitoc.mosaic.reduce import reduce
from mitoc.mosaic.render import render_array
from mitoc.mosaic.samples import Samples, composite_samples, display_bands
from mitoc.mosaic.store import mark_true_zeros
from mitoc.mosaic.warp import Layer
from mitoc.nitf.create import new_image
from mitoc.nitf.data import Bytes
from mitoc.nitf.headers import NITF21
from mitoc.nitf.image import Image
from mitoc.nitf.marking import Marking
from mitoc.nitf.pixels.encode import Blocking, Encoded
from mitoc.runtime.workers import Threads, Workers
from mitoc.scene.groups import Group, volumes_of
from mitoc.scene.table import SceneTable

_OVERVIEW_SIDE = 2048
_MOST_FRAMES = 200
_PROBES = 65


class Picture:
    """Draws from the composites while those are fine enough, and from the frames beyond that."""

    def __init__(self, scene: SceneTable, group: Group, bands: Sequence[int] | None = None) -> None:
        """`bands` are one or three of the frames', numbered from 1; by default, their display bands."""
        self._scene, self._group, self._bands = scene, group, bands
        frames = [component for component in scene.entries(group) if component.present and component.placed]
        frames, self._placements = near_together(frames)
        self._frames = [component.need_frame().image for component in frames]
        self._complete = len(frames) == len(group.rows)

    def samples(self, image: Image) -> Samples:
        return Samples.of(image, self._bands or display_bands(image))

    @cached_property
    def stretch(self) -> Stretch:
        """One for the whole picture, so that tiles match at every scale."""
        layers = self._overview[0][:: 1 + len(self._overview[0]) // 16]
        parts = [
            reduce(x.image, x.samples, x.window, (max(1, max(x.window[2:]) // 512),) * 2) for x in layers
        ]
        values = [part.values[:, part.whole] for part in parts]
        pooled = np.concatenate(values, axis=1)[:, None] if values else np.empty((1, 1, 0))
        return Stretch.of(
            pooled, np.ones(pooled.shape[1:], bool), layers[0].samples.dtype if layers else None
        )

    def draw(self, grid: Grid) -> Array:
        """(rows, cols, 4) RGBA on this grid, transparent in voids."""
        layers, placements = self._overview
        finest = float(placements.pixel_sizes.min()) if layers else np.inf
        if grid.pixel_size < 0.8 * finest and 0 < len(chosen := self._frames_on(grid)) <= _MOST_FRAMES:
            frames = [
                Layer(self._frames[i], self._frames[i].window, self.samples(self._frames[i])) for i in chosen
            ]
            own = self._placements.take(chosen)
            layers, placements = (
                (frames, own) if self._complete else (frames + layers, Placements.joining([own, placements]))
            )
        if not layers:
            return np.zeros((grid.rows, grid.cols, 4), np.uint8)
        return self.stretch.to_rgba(*render_array(Mosaic(layers, placements, grid), Workers()))

    def _frames_on(self, grid: Grid) -> list[int]:
        """The frames that show on a grid. Most of those that touch it lose every pixel to a nearer one."""
        row, col = np.meshgrid(np.linspace(0, grid.rows, _PROBES), np.linspace(0, grid.cols, _PROBES))
        lat, lon = grid.model.pixel_to_ground(row.ravel(), col.ravel())
        points, placements = to_ecef(lat, lon), self._placements
        reach = distance(points[0], points[-1]) / 2 + placements.diagonals
        near = np.flatnonzero(distance(placements.centres, points[len(points) // 2]) < reach)
        if len(near) > 10 * _MOST_FRAMES:
            return list(near)
        best, winner, holed = np.full(len(points), np.inf), np.full(len(points), -1), []
        for index in near.tolist():
            pixels = np.column_stack(placements.model(index).ground_to_pixel(lat=lat, lon=lon))
            inside = ((pixels >= 0) & (pixels <= placements.shapes[index])).all(axis=1)
            layout = self._frames[index].layout
            if layout.masked or layout.value_type in "RC":  # it may have voids, through which others show
                holed += [index] * bool(inside.any())
                continue
            metres = distance(points, placements.centres[index])
            wins = inside & (metres < best)
            best[wins], winner[wins] = metres[wins], index
        return sorted({*winner.tolist(), *holed} - {-1})

    @cached_property
    def _overview(self) -> tuple[list[Layer], Placements]:
        """The stored composites, if they show these bands of every frame; otherwise one made here."""
        group = self._group
        volumes = volumes_of(group)
        holders: list[Group] = [group] if group.composite and group.grid else list(volumes)
        shown = [(holder.composite, holder.grid) for holder in holders if holder.composite and holder.grid]
        stored = [
            (image, grid, samples) for image, grid in shown if (samples := self._composite_samples(image))
        ]
        uncovered = [
            h
            for h in holders
            if not (h.composite and h.grid) and any(c.present and c.placed for c in self._scene.entries(h))
        ]
        if self._frames and (uncovered or len(stored) < len(shown)):
            stored.insert(0, self._made_overview())
        layers = [Layer(image, image.window, samples, backdrop=True) for image, _, samples in stored]
        return layers, Placements.of_grids([grid for _, grid, _ in stored])

    def _composite_samples(self, image: Image) -> Samples | None:
        frame = self._frames[0] if self._frames else image
        if self._bands and image.layout.bands != frame.layout.bands:
            return None
        samples = composite_samples(image, self._bands or display_bands(image))
        wanted = self.samples(frame)
        return samples if (samples.count, samples.dtype) == (wanted.count, wanted.dtype) else None

    def _made_overview(self) -> tuple[Image, Grid, Samples]:
        placements = self._placements
        full = grid_over(placements, 1)
        if not full.model.valid:
            raise NotFoundError(
                f"the frames of {self._group.name} cover too much of the Earth for one picture"
            )
        grid = grid_over(
            placements, max(1.0, max(full.rows, full.cols) / _OVERVIEW_SIDE), median_pixel(placements)
        )
        with Threads() as workers:
            layers = [Layer(image, image.window, self.samples(image)) for image in self._frames]
            values, covered = render_array(Mosaic(layers, placements, grid), workers)
        mark_true_zeros(values, covered)
        blocking = Blocking((len(values), grid.rows, grid.cols), values.dtype, masked=True)
        data = Bytes(
            Encoded(blocking, lambda part: values[:, *part.slices], blocking.zero_pad_table()).read()
        )
        image = new_image(
            blocking,
            data,
            version=NITF21,
            image_id="",
            name="",
            time=None,
            corners=grid.corners,
            marking=Marking(),
            fields={},
        )
        return image, grid, Samples.of(image)
