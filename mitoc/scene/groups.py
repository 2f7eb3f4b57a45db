"""Volumes and looks: components under one MBP4, and perhaps a composite."""

from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mitoc.errors import NotFoundError, UsageError
from mitoc.geometry.earth import Floats
from mitoc.geometry.grid import Grid
from mitoc.geometry.models import Window
from mitoc.nitf import position
from mitoc.nitf.file import NitfFile
from mitoc.nitf.image import Image
from mitoc.nitf.marking import Marking, for_display
from mitoc.nitf.segments import markings_of
from mitoc.nitf.tre import Tre
from mitoc.scene.component import Component, geo_interface, placements_of
from mitoc.scene.contents import Contents
from mitoc.scene.frame import Sensor, carried_tres

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

    from mitoc.geometry.area import Area
    from mitoc.scene.coverage import Coverage
    from mitoc.scene.hits import Hit
    from mitoc.scene.model import Scene

# shapely is imported where it is used: building a scene does not need it.


class _Group:
    """What looks and volumes share: components, an MBP4 and perhaps a composite."""

    number: int | None
    """None where no MITOCA lists its frames."""
    components: list[Component]
    composite: Image | None
    composite_id: str | None
    _composite_file: NitfFile | None = None
    _stated_corners: Floats | None
    _stated_shape: tuple[int, int] | None

    @property
    def _name(self) -> str:
        kind = type(self).__name__.lower()
        return f"{kind} {self.number}" if self.number is not None else f"the unlisted {kind}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.number}: {len(self.components)} components>"

    def _repr_html_(self) -> str:
        from mitoc.scene.html import as_html

        return as_html(self)  # type: ignore[arg-type]

    @property
    def time_range(self) -> tuple[datetime, datetime] | None:
        """The first and last frame times; the composite's where no frame has one."""
        times = [time for component in self.components if (time := component.time)]
        if not times and self.composite and self.composite.time:
            times = [self.composite.time]
        return (min(times), max(times)) if times else None

    @cached_property
    def _grid(self) -> Grid | None:
        """The composite's grid, whether or not the composite is at hand."""
        shape = self.composite.shape[1:] if self.composite else self._stated_shape
        options = [] if self._stated_corners is None else [self._stated_corners]
        options += [corners for _, corners in position.own_corners(self.composite)] if self.composite else []
        grids = (Grid(*shape, corners) for corners in options) if shape else ()
        return next((grid for grid in grids if grid.model.valid), None)

    @cached_property
    def _bounds(self) -> Grid | None:
        """The MBP4: as stated, or else a north-up box around the components."""
        if self._grid:
            return self._grid
        if (
            self._stated_corners is not None
            and (grid := Grid(10_000, 10_000, self._stated_corners)).model.valid
        ):
            return grid
        placements = placements_of([component for component in self.components if component.placed])
        if not len(placements):
            return None
        lat, lon = placements.edge_points()
        grid = Grid.covering(lat=lat, lon=lon, pixel_size=float(np.median(placements.pixel_sizes)))
        return grid if grid.model.valid else None

    @property
    def corners(self) -> Floats | None:
        """The MBP4, as (lat, lon)."""
        return self._bounds.corners.copy() if self._bounds else None

    @property
    def footprint(self) -> "BaseGeometry | None":
        """The ground inside the MBP4, in (lon, lat), cut at the antimeridian."""
        from mitoc.geometry.outline import footprint

        return footprint(self._bounds.model, self._bounds.window) if self._bounds else None

    @property
    def __geo_interface__(self) -> dict[str, Any] | None:
        return geo_interface(self.footprint)

    @cached_property
    def coverage(self) -> "Coverage":
        """The ground that the components cover, and the voids that they leave in the MBP4."""
        from mitoc.scene.coverage import coverage_of

        return coverage_of(placements_of([c for c in self.components if c.placed]), self._bounds)

    def pixel_to_ground(self, row: ArrayLike, col: ArrayLike) -> tuple[Floats, Floats]:
        """From a position in the composite to (lat, lon)."""
        return self._need_grid().model.pixel_to_ground(row, col)

    def ground_to_pixel(self, *, lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
        """From the ground to a position in the composite."""
        return self._need_grid().model.ground_to_pixel(lat=lat, lon=lon)

    def locate_pixel(self, row: float, col: float) -> "list[Hit]":
        """The components under a position in the composite, best first."""
        grid = self._need_grid()
        if not (0 <= row <= grid.rows and 0 <= col <= grid.cols):
            raise UsageError(
                f"({row:g}, {col:g}) is outside the {grid.rows} by {grid.cols} composite of {self._name}"
            )
        lat, lon = grid.model.pixel_to_ground(row, col)
        if not self.components:
            return []
        hits = self.components[0].volume.look.scene.locate(lat=float(lat), lon=float(lon))
        return [hit for hit in hits if self in (hit.component.volume, hit.component.volume.look)]

    def window_to_area(self, row: int, col: int, rows: int, cols: int) -> "Area":
        """The ground under a window of the composite, clipped to it."""
        from mitoc.geometry.area import Area
        from mitoc.geometry.outline import footprint

        grid = self._need_grid()
        if min(rows, cols) < 1:
            raise UsageError(f"a window of {rows} by {cols} pixels is empty")
        window = Window(row, col, rows, cols).intersection(grid.window)
        if window is None:
            raise NotFoundError(f"the window misses the {grid.rows} by {grid.cols} composite of {self._name}")
        return Area(footprint(grid.model, window))

    def _composite_markings(self) -> list[tuple[Marking, str]]:
        file = self._composite_file
        parts = [part for part in (file, self.composite) if part]
        return markings_of(parts, file.path if file else parts[0].place) if parts else []

    def _need_grid(self) -> Grid:
        if self._grid is None:
            raise NotFoundError(f"{self._name} has no composite of known size and position")
        return self._grid


class Volume(_Group):
    """The components that one MITOCA lists, or the frames of a look that none lists."""

    def __init__(self, look: "Look", twins: list[Contents], sensor: Sensor) -> None:
        """`twins` are the copies of its MITOCA, of which the first is used. Loose frames have none."""
        contents = twins[0] if twins else None
        self.look, self.sensor, self._twins, self._contents = look, sensor, twins, contents
        self.components = []
        self.composite = None
        self.number = contents.volume if contents else None
        self.composite_id = contents.composite_id("VOLUME") if contents else None
        self.path = contents.file.path if contents else None
        """The file that holds its MITOCA."""
        self.dsr = contents.record.number("DSR") if contents else None
        self.is_chip = False
        self._stated_corners = contents.volume_corners if contents else None
        rows, cols = (
            int(contents.record.number(name) or 0) if contents else 0 for name in ("NUM_ROWS", "NUM_COLS")
        )
        self._stated_shape = (rows, cols) if min(rows, cols) > 0 else None

    def _own_markings(self) -> list[tuple[Marking, str]]:
        """Those of each file that holds its MITOCA, and of its composite."""
        listing = [pair for twin in self._twins for pair in markings_of([twin.file], twin.file.path)]
        return listing + self._composite_markings()

    def _file_tres(self) -> list[Tre]:
        """The other TREs in the header of its MITOCA's file, which its products carry on."""
        return carried_tres(self._contents.file) if self._contents else []

    @property
    def marking(self) -> Marking:
        """The highest marking in it, for display."""
        frames = [pair for c in self.components if c._frame for pair in c._frame.markings()]
        return for_display(marking for marking, _ in self._own_markings() + frames)


class Look(_Group):
    """One pass of one sensor over the scene."""

    def __init__(self, scene: "Scene", number: int | None, sensor: Sensor) -> None:
        self.scene, self.number, self.sensor = scene, number, sensor
        self.volumes: list[Volume] = []
        self.components = []
        self.composite = self.composite_id = self._stated_corners = self._stated_shape = None
        self.expected_volumes: int | None = None
        """NUM_VOLUMES, where a MITOCA gives it."""

    @property
    def marking(self) -> Marking:
        """The highest marking in it, for display."""
        return for_display(
            [volume.marking for volume in self.volumes] + [m for m, _ in self._composite_markings()]
        )
