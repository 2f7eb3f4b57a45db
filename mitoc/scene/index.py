"""Drill-down: boxes find candidates, and each frame's own model decides."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mitoc.errors import UsageError
from mitoc.geometry.box_tree import BoxTree
from mitoc.geometry.coordinates import check_position
from mitoc.geometry.earth import RADIUS, Array, Floats, distance, to_ecef, wrap
from mitoc.geometry.models import Window
from mitoc.scene.components import ComponentTable
from mitoc.scene.matching import ABSENT
from mitoc.scene.placing import Positions

if TYPE_CHECKING:
    from mitoc.geometry.area import Area

_LARGE_BATCH = 2000
_CHUNK = 1 << 14


class Sighting(NamedTuple):
    """Where one component holds a point, or part of an area."""

    component: int
    row: float
    col: float
    lat: float
    lon: float
    distance: float
    point: int | None = None
    window: Window | None = None


class Sightings(NamedTuple):
    """Those of many points, as parallel arrays, by point and then best first."""

    point: Array
    component: Array
    row: Floats
    col: Floats
    distance: Floats
    lats: Floats
    """Of the points that were asked for."""
    lons: Floats

    def at(self, index: int) -> Sighting:
        point = int(self.point[index])
        numbers = (self.row[index], self.col[index], self.lats[point], self.lons[point], self.distance[index])
        row, col, lat, lon, metres = map(float, numbers)
        return Sighting(int(self.component[index]), row, col, lat, lon, metres, point)


class Shard:
    """Some or all of a scene's placed components, ready to be searched."""

    def __init__(self, components: ComponentTable, positions: Positions, rows: Array | range) -> None:
        self.rows = positions.placed_among(rows)
        self.placements = positions.take(self.rows)
        self.tree = BoxTree(self.placements)
        self.absent = components.frames_of(self.rows) == ABSENT

    def points(self, numbers: Array, lat: Floats, lon: Floats, many: bool) -> tuple[Array, ...]:
        placements = self.placements
        point, owner = self.tree.holding(lat, lon, many=many)
        ecef = to_ecef(lat, lon)[point]
        row, col = placements.by_corners[owner].ground_to_pixel(lat=lat[point], lon=lon[point], ecef=ecef)
        curved = np.flatnonzero(placements.curved[owner])
        curved = curved[np.argsort(owner[curved], kind="stable")]
        for pairs in np.split(curved, np.flatnonzero(np.diff(owner[curved])) + 1) if curved.size else ():
            model = placements.model(owner[pairs[0]])
            row[pairs], col[pairs] = model.ground_to_pixel(lat=lat[point[pairs]], lon=lon[point[pairs]])
        shapes = placements.shapes[owner]
        inside = np.flatnonzero((row >= 0) & (col >= 0) & (row <= shapes[:, 0]) & (col <= shapes[:, 1]))
        metres = distance(ecef[inside], placements.centres[owner[inside]])
        order = np.lexsort((owner[inside], metres, point[inside]))
        chosen = inside[order]
        row, col = (np.where(self.absent[owner[chosen]], np.nan, values[chosen]) for values in (row, col))
        return numbers[point[chosen]], self.rows[owner[chosen]], row, col, metres[order]


class Index:
    def __init__(self, components: ComponentTable, positions: Positions) -> None:
        self._components, self._positions = components, positions

    @cached_property
    def whole(self) -> Shard:
        return Shard(self._components, self._positions, range(len(self._components)))

    def around(self, boxes: Floats) -> Shard:
        """A shard with every component that reaches these (west, south, east, north) boxes."""
        if "whole" in vars(self) or len(boxes) > 50_000:
            return self.whole
        middles, halves = (boxes[:, :2] + boxes[:, 2:]) / 2, (boxes[:, 2:] - boxes[:, :2]) / 2
        radii = 1.01 * RADIUS * np.radians(np.hypot(*halves.T))
        rows = self._positions.near(to_ecef(middles[:, 1], middles[:, 0]), radii)
        return self.whole if rows is None else Shard(self._components, self._positions, rows)

    def points(self, lat: ArrayLike, lon: ArrayLike) -> Sightings:
        lats, lons = np.asarray(lat, float).ravel(), np.asarray(lon, float).ravel()
        if lats.shape != lons.shape:
            raise UsageError(f"there are {lats.size} latitudes and {lons.size} longitudes")
        usable = np.flatnonzero(~np.isnan(lats + lons))
        for worst in (np.abs(values[usable]).argmax() for values in (lats, lons) if usable.size):
            check_position(lat=lats[usable[worst]], lon=lons[usable[worst]])
        shard = self.around(np.column_stack([lons, lats, lons, lats])[usable])
        runs = [usable[at : at + _CHUNK] for at in range(0, max(usable.size, 1), _CHUNK)]
        parts = [shard.points(run, lats[run], wrap(lons[run]), usable.size >= _LARGE_BATCH) for run in runs]
        point, component, row, col, metres = (np.concatenate(column) for column in zip(*parts, strict=True))
        return Sightings(point, component, row, col, metres, lats, lons)

    def area(self, area: "Area") -> list[Sighting]:
        import shapely

        from mitoc.geometry.area import boxes_of, pixels_of, smallest_window

        inner = shapely.get_coordinates(shapely.point_on_surface(shapely.get_parts(area.geometry)))
        middle, boxes = to_ecef(inner[:, 1], inner[:, 0]).mean(axis=0), np.array(boxes_of(area))
        shard, found = self.around(boxes), []
        for owner in sorted(set(shard.tree.touching(boxes)[1].tolist())):
            model, image = shard.placements.model(owner), shard.placements.window(owner)
            pixels = pixels_of(area, model, image)
            if pixels.is_empty:
                continue
            spot = pixels.centroid if pixels.intersects(pixels.centroid) else pixels.point_on_surface()
            lat, lon = map(float, model.pixel_to_ground(spot.x, spot.y))
            window = None if shard.absent[owner] else smallest_window(pixels, image)
            metres = float(distance(middle, shard.placements.centres[owner]))
            found.append(Sighting(int(shard.rows[owner]), spot.x, spot.y, lat, lon, metres, window=window))
        return sorted(found, key=lambda sighting: sighting.distance)
