"""Scene, Look, Volume and Component."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mitoc.errors import NotFoundError, UsageError
from mitoc.geometry.earth import Floats
from mitoc.geometry.grid import Grid
from mitoc.geometry.models import Model, Window
from mitoc.geometry.placements import Placements
from mitoc.nitf import position
from mitoc.nitf.file import NitfFile
from mitoc.nitf.image import Image
from mitoc.nitf.marking import Marking, for_display
from mitoc.nitf.segments import markings_of
from mitoc.nitf.tre import Tre
from mitoc.nitf.tre.ichipb import ChipMap
from mitoc.scene.contents import Contents
from mitoc.scene.frame import Frame, Sensor, carried_tres
from mitoc.scene.placing import Placed, place
from mitoc.scene.problems import Problem, Problems

if TYPE_CHECKING:
    import networkx
    from shapely.geometry.base import BaseGeometry

    from mitoc.geometry.area import Area
    from mitoc.scene.coverage import Coverage
    from mitoc.scene.hits import Hit, Hits
    from mitoc.scene.index import Index

# shapely, rtree and networkx are imported where they are used: building a scene needs none of them.


class Component:
    """One frame of a volume. It may be absent: listed by a MITOCA, but not among the files."""

    __slots__ = ("_entry", "_frame", "_index", "image_id", "volume")

    def __init__(self, image_id: str, frame: Frame | None, volume: "Volume", entry: int) -> None:
        self.image_id, self.volume = image_id, volume
        self._frame, self._entry, self._index = frame, entry, -1

    def __repr__(self) -> str:
        return f"<Component {self.image_id!r}{'' if self.present else ', absent'}>"

    @property
    def present(self) -> bool:
        return self._frame is not None

    @property
    def path(self) -> str | None:
        return self._frame.file.path if self._frame else None

    @property
    def segment(self) -> int | None:
        """Its place among its file's images, counted from 0."""
        return self._frame.segment if self._frame else None

    @property
    def image(self) -> Image | None:
        """The image segment, from which pixels are read."""
        return self._frame.image if self._frame else None

    @property
    def shape(self) -> tuple[int, int, int] | None:
        """(bands, rows, cols)."""
        return self._frame.image.shape if self._frame else None

    @property
    def time(self) -> datetime | None:
        return self._frame.image.time if self._frame else None

    @property
    def marking(self) -> Marking | None:
        return for_display(marking for marking, _ in self._frame.markings()) if self._frame else None

    @property
    def placed(self) -> bool:
        """Whether its position on the ground is known."""
        return self.placed_by is not None

    @property
    def placed_by(self) -> str | None:
        """The TRE or field that places it: PIX_LATLON, RPC00B, MITOCA, BLOCKA, IGEOLO and so on."""
        return self._placed.sources[self._index]

    @property
    def model(self) -> str | None:
        """ "grid", "rpc" or "corners"; None where it is unplaced."""
        own = self._placed.placements.models[self._index]
        return own.name if own else "corners" if self.placed else None

    @property
    def corners(self) -> Floats | None:
        """(lat, lon) of the centres of its corner pixels: (0,0), (0,max), (max,max), (max,0)."""
        return self._placed.placements.corners[self._index].copy() if self.placed else None

    @property
    def footprint(self) -> "BaseGeometry | None":
        """The ground that it covers, in (lon, lat), cut at the antimeridian."""
        from mitoc.geometry.outline import footprint

        return footprint(self._model, self._window) if self.placed else None

    @property
    def __geo_interface__(self) -> dict[str, Any] | None:
        return _geo_interface(self.footprint)

    def pixel_to_ground(self, row: ArrayLike, col: ArrayLike) -> tuple[Floats, Floats]:
        """Return (lat, lon). The first pixel's centre is (0.5, 0.5)."""
        self._need_frame()
        return self._model.pixel_to_ground(row, col)

    def ground_to_pixel(self, *, lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
        """Return (row, col), which may lie outside the frame."""
        self._need_frame()
        return self._model.ground_to_pixel(lat=lat, lon=lon)

    def pixel_to_full(self, row: ArrayLike, col: ArrayLike) -> tuple[Floats, Floats]:
        """From this piece's pixels to those of the original full image, through ICHIPB."""
        return self._chip_map().chip_to_full(row, col)

    def full_to_pixel(self, row: ArrayLike, col: ArrayLike) -> tuple[Floats, Floats]:
        """From the original full image's pixels to this piece's."""
        return self._chip_map().full_to_chip(row, col)

    @property
    def _placed(self) -> Placed:
        return self.volume.look.scene._placed

    @property
    def _model(self) -> Model:
        if not self.placed:
            raise NotFoundError(f"{self.path or self.image_id}: the frame has no position")
        return self._placed.placements.model(self._index)

    @property
    def _window(self) -> Window:
        return self._placed.placements.window(self._index)

    def _need_frame(self) -> Frame:
        if self._frame is None:
            raise NotFoundError(f"{self.image_id}: the frame is absent, so its pixels are unknown")
        return self._frame

    def _chip_map(self) -> ChipMap:
        image = self._need_frame().image
        mapping = position.chip_map(image)
        if mapping is None:
            raise NotFoundError(f"{image.place}: its ICHIPB gives no mapping to the full image")
        return mapping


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
        return _geo_interface(self.footprint)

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

    def __init__(self, look: "Look", contents: Contents | None, sensor: Sensor) -> None:
        self.look, self.sensor, self._contents = look, sensor, contents
        self._twins: list[Contents] = []
        """Every copy of its MITOCA."""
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


class Scene:
    """The looks that share a scene ID. Get one from `mitoc.open`."""

    def __init__(
        self, scene_id: str, *, height: float | None, problems: Sequence[Problem], paths: list[str]
    ) -> None:
        self.scene_id, self.height = scene_id, height
        self.looks: list[Look] = []
        self.volumes: list[Volume] = []
        self.components: list[Component] = []
        self._problems, self._paths = Problems(problems), paths

    def __repr__(self) -> str:
        counts = f"{len(self.looks)} looks, {len(self.volumes)} volumes, {len(self.components)} components"
        return f"<Scene {self.scene_id!r}: {counts}>"

    def _repr_html_(self) -> str:
        from mitoc.scene.html import as_html

        return as_html(self)

    def look(self, number: int) -> Look:
        """The look with this LOOK_INSTANCE. Looks that no MITOCA lists are counted on from the others."""
        for look in self.looks:
            if self._look_number(look) == number:
                return look
        known = ", ".join(str(self._look_number(look)) for look in self.looks)
        raise NotFoundError(f"scene {self.scene_id} has no look {number}; it has {known}")

    def volume(self, number: int) -> Volume:
        """The volume with this VOLUME_NUM; the source rather than a chip, where both are open."""
        matches = [volume for volume in self.volumes if volume.number == number]
        if not matches:
            known = ", ".join(
                str(n) for n in sorted({v.number for v in self.volumes if v.number is not None})[:20]
            )
            raise NotFoundError(
                f"scene {self.scene_id} has no volume {number}; it has {known or 'no MITOCA'}"
            )
        return min(matches, key=lambda volume: volume.is_chip)

    @property
    def problems(self) -> list[Problem]:
        """The broken files and frames that were met. Each was also given as a warning."""
        _ = self._placed
        return list(self._problems)

    @property
    def marking(self) -> Marking:
        """The highest marking in it, for display."""
        return for_display(look.marking for look in self.looks)

    @cached_property
    def graph(self) -> "networkx.MultiDiGraph":
        """Its objects, joined by edges whose `kind` is contains, composite-of, overlap or chipped-from."""
        from mitoc.scene.graph import full_graph

        return full_graph(self)

    def locate(self, *, lat: float, lon: float) -> "list[Hit]":
        """Every component that holds a ground point. The one whose centre is nearest comes first."""
        from mitoc.geometry.coordinates import check_position

        check_position(lat=lat, lon=lon)
        return [replace(hit, point=None) for hit in self.locate_many(lat=[lat], lon=[lon])]

    def locate_many(self, *, lat: ArrayLike, lon: ArrayLike) -> "Hits":
        """The hits of many points, as arrays, by point and then best first. NaN points have none."""
        return self._index.points(lat, lon)

    def locate_area(self, area: Any) -> "list[Hit]":
        """Every component that holds part of an Area, or of anything with `__geo_interface__`."""
        from mitoc.geometry.area import Area

        return self._index.area(Area.of(area))

    def volumes_at(self, *, lat: float, lon: float) -> list[Volume]:
        """The volumes whose MBP4 holds a ground point, even where it falls in a void."""
        return [group for group in self._index.groups(lat, lon) if isinstance(group, Volume)]

    def looks_at(self, *, lat: float, lon: float) -> list[Look]:
        """The looks whose MBP4 holds a ground point."""
        return [group for group in self._index.groups(lat, lon) if isinstance(group, Look)]

    def _look_number(self, look: Look) -> int:
        unlisted = [other for other in self.looks if other.number is None]
        last = max((other.number or 0 for other in self.looks), default=0)
        return look.number if look.number is not None else last + 1 + unlisted.index(look)

    @cached_property
    def _placed(self) -> Placed:
        return place(self.volumes, self.height, self._problems)

    @cached_property
    def _index(self) -> "Index":
        from mitoc.scene.index import Index

        return Index(self)


def placements_of(components: Sequence[Component]) -> Placements:
    """The positions of these components, which may come from several scenes."""
    pairs = [(component._placed.placements, component._index) for component in components]
    return Placements(
        np.array([table.corners[index] for table, index in pairs]).reshape(-1, 4, 2),
        np.array([table.shapes[index] for table, index in pairs], int).reshape(-1, 2),
        [table.models[index] for table, index in pairs],
    )


def _geo_interface(geometry: "BaseGeometry | None") -> dict[str, Any] | None:
    return None if geometry is None else dict(geometry.__geo_interface__)
