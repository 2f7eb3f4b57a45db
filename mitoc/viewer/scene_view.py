"""One scene as the page sees it.

The map is a single north-up grid over every look, with the finest frames' pixel size. Positions on
it are [row, col]. Looks, volumes and components are known by their places in the scene's lists.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import shapely

from mitoc.api.views import Hit, Scene, row_of, table_of
from mitoc.errors import NotFoundError, UsageError
from mitoc.geometry.area import Area
from mitoc.geometry.grid import Grid
from mitoc.geometry.models import Window
from mitoc.geometry.outline import footprint
from mitoc.geometry.placements import Placements
from mitoc.mosaic.display import encode_png
from mitoc.mosaic.layers import near_together
from mitoc.mosaic.picture import Picture
from mitoc.mosaic.recipe import median_pixel
from mitoc.mosaic.samples import display_bands
from mitoc.nitf.cut import decodes_to_rgb
from mitoc.nitf.marking import Marking
from mitoc.scene.groups import Group, LookRow, VolumeRow
from mitoc.scene.summary import component_entry
from mitoc.scene.table import Entry

TILE = 256
CROP = 256
MOST_FOOTPRINTS = 3000
_CACHED_TILES, _CACHED_PICTURES = 512, 6

Bands = tuple[int, ...] | None
Item = TypeVar("Item")


def pick(items: Sequence[Item], index: int, kind: str) -> Item:
    if not 0 <= index < len(items):
        raise NotFoundError(f"there is no such {kind}")
    return items[index]


def banner(marking: Marking) -> dict[str, Any]:
    return {"text": str(marking), "level": marking.classification.upper(), "rank": marking.rank}


def _north(hit: Hit) -> float | None:
    """Degrees clockwise from the top of a frame to north, at the hit."""
    if hit.row is None or hit.col is None:
        return None
    row, col = hit.component.ground_to_pixel(lat=min(hit.lat + 1e-6, 90), lon=hit.lon)
    angle = math.degrees(math.atan2(float(col) - hit.col, hit.row - float(row)))
    return None if math.isnan(angle) else round(angle)


class SceneView:
    def __init__(self, opened: Scene) -> None:
        self._opened = opened
        self.scene = scene = table_of(opened)
        self._placed = {
            look: near_together([c for c in scene.entries(look) if c.placed]) for look in scene.looks
        }
        self.grid = self._map_grid()
        self._rings = {
            look: self._on_map(*placements.outer) for look, (_, placements) in self._placed.items()
        }
        self.picture = lru_cache(_CACHED_PICTURES)(self._picture)
        self.tile = lru_cache(_CACHED_TILES)(self._tile)

    def describe(self) -> dict[str, Any]:
        grid, meridian = self.grid, float(self.grid.model.meridian)
        geometry = {
            "forward": grid.model.forward.tolist(),
            "meridian": None if math.isnan(meridian) else meridian,
        }
        return {
            "scene_id": self.scene.scene_id,
            "marking": banner(self.scene.marking()),
            "map": {"rows": grid.rows, "cols": grid.cols, "pixel_size": grid.pixel_size, **geometry},
            "looks": [self._look_entry(look) for look in self.scene.looks],
            "problems": [problem.message for problem in self.scene.problems()[:100]],
        }

    def components(self, volume: int, start: int) -> list[dict[str, Any]]:
        """A page of a volume's components."""
        return [
            self.brief(Entry(self.scene, number))
            for number in pick(self.scene.volumes, volume, "volume").rows[start : start + 200]
        ]

    def footprints(self, look: int, box: tuple[float, ...]) -> dict[str, Any]:
        """Those in a box of the map, unless there are too many to draw."""
        chosen = pick(self.scene.looks, look, "look")
        rings, components = self._rings[chosen], self._placed[chosen][0]
        seen = np.flatnonzero(
            (rings.max(axis=1) >= box[:2]).all(axis=1) & (rings.min(axis=1) <= box[2:]).all(axis=1)
        ).tolist()
        shown = [self.brief(components[index]) for index in seen] if len(seen) <= MOST_FOOTPRINTS else []
        return {"count": len(seen), "components": shown}

    def voids(self, look: int) -> list[list[list[list[float]]]]:
        polygons = shapely.get_parts(self.scene.coverage(pick(self.scene.looks, look, "look")).voids)
        rings = [
            [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)] for polygon in polygons
        ]
        return [
            [self._on_map(ring[:, 1], ring[:, 0]).round(1).tolist() for ring in polygon] for polygon in rings
        ]

    def locate(self, row: float, col: float) -> dict[str, Any]:
        lat, lon = map(float, self.grid.model.pixel_to_ground(row, col))
        hits = [
            component_entry(row_of(hit.component)[1])
            | hit.to_dict()
            | self.brief(row_of(hit.component)[1])
            | {"sensor": str(hit.component.volume.sensor), "north": _north(hit)}
            for hit in self._opened.locate(lat=lat, lon=lon)
        ]
        volumes = [
            volume.number for volume in self._opened.volumes_at(lat=lat, lon=lon) if volume.number is not None
        ]
        return {"lat": lat, "lon": lon, "volumes": volumes, "hits": hits}

    def crop(self, component: int, row: float, col: float, bands: Bands) -> bytes:
        """A frame's own pixels, unresampled. The one at (row, col) is the crop's (CROP / 2, CROP / 2)."""
        chosen = Entry(self.scene, pick(self.scene.rows(), component, "component"))
        image, picture = (
            chosen.need_frame().image,
            self.picture(self.scene.looks.index(chosen.volume.look), bands),
        )
        window = Window(math.floor(row) - CROP // 2, math.floor(col) - CROP // 2, CROP, CROP)
        crop = np.zeros((CROP, CROP, 4), np.uint8)
        if inside := window.intersection(image.window):
            samples = picture.samples(image)
            values, valid = samples.convert(
                *image.read_with_mask(inside, bands=[band + 1 for band in samples.bands])
            )
            covered = np.ones(values.shape[1:], bool) if valid is None else valid
            crop[inside.within(window).slices] = picture.stretch.to_rgba(values, covered)
        return encode_png(crop, 1)

    def area(self, box: tuple[float, ...]) -> tuple[Area, str | None]:
        """The ground in a box of the map, and the --bbox that gives the same, where there is one."""
        top, left = max(min(box[0], box[2]), 0), max(min(box[1], box[3]), 0)
        bottom, right = min(max(box[0], box[2]), self.grid.rows), min(max(box[1], box[3]), self.grid.cols)
        if bottom - top < 0.5 or right - left < 0.5:
            raise NotFoundError("the box is empty, or outside the scene")
        if np.isnan(self.grid.model.meridian):
            window = Window(
                math.floor(top), math.floor(left), math.ceil(bottom - top), math.ceil(right - left)
            )
            return Area(footprint(self.grid.model, window)), None
        (north, south), (west, east) = np.round(
            self.grid.model.pixel_to_ground([top, bottom], [left, right]), 8
        ).tolist()
        return Area.box(
            west=west, south=south, east=east, north=north
        ), f"{west:.8f},{south:.8f},{east:.8f},{north:.8f}"

    def _picture(self, look: int, bands: Bands) -> Picture:
        return Picture(self.scene, pick(self.scene.looks, look, "look"), bands)

    def _tile(self, look: int, level: int, down: int, across: int, bands: Bands) -> bytes:
        """`level` counts halvings from full resolution."""
        if not 0 <= level <= math.log2(max(self.grid.rows, self.grid.cols)):
            raise UsageError(f"the map has no level {level}")
        side = TILE << level
        if not (0 <= down * side < self.grid.rows and 0 <= across * side < self.grid.cols):
            raise NotFoundError("the tile is outside the map")
        # Only the part on the map is drawn: far beyond its edge there may be no Earth.
        rows, cols = (
            max(2, min(TILE, -(-(size - at * side) >> level)))
            for size, at in ((self.grid.rows, down), (self.grid.cols, across))
        )
        centres = Window(down * TILE, across * TILE, rows, cols).corner_centres() * (1 << level)
        tile = np.zeros((TILE, TILE, 4), np.uint8)
        tile[:rows, :cols] = self.picture(look, bands).draw(
            Grid(rows, cols, np.column_stack(self.grid.model.pixel_to_ground(*centres.T)))
        )
        return encode_png(tile, 1)

    def _look_entry(self, look: LookRow) -> dict[str, Any]:
        image = next((c.image for c in self.scene.entries(look) if c.present), None) or next(
            (g.composite for g in (look, *look.volumes) if g.composite), None
        )
        records = image.header.groups("BANDS") if image else ()
        names = [" ".join(filter(None, [band["IREPBAND"], band["ISUBCAT"]])) for band in records]
        rings = self._rings[look]
        return {
            **self._group_entry(look),
            "sensor": str(look.sensor),
            "bounds": [rings.min(axis=(0, 1)).tolist(), rings.max(axis=(0, 1)).tolist()]
            if len(rings)
            else None,
            "band_names": list("RGB") if image and decodes_to_rgb(image) else names,
            "bands": display_bands(image) if image else [],
            "volumes": [
                {
                    **self._group_entry(volume),
                    "index": self.scene.volumes.index(volume),
                    "chip": volume.is_chip,
                    "ring": self._group_ring(volume),
                }
                for volume in look.volumes
            ],
        }

    def _group_entry(self, group: Group) -> dict[str, Any]:
        times, components = self.scene.time_range(group), self.scene.entries(group)
        absent, unplaced = sum(not c.present for c in components), sum(not c.placed for c in components)
        return {
            "number": group.number,
            "start": times and times[0].isoformat(),
            "components": len(components),
            "absent": absent,
            "unplaced": unplaced,
        }

    def _group_ring(self, volume: VolumeRow) -> list | None:
        grid = self.scene.bounds(volume)
        return self._ring(*grid.model.pixel_to_ground(*grid.window.edge(4).T)) if grid else None

    def brief(self, component: Entry) -> dict[str, Any]:
        ring = self._ring(*component.outline()) if component.placed else None
        look = self.scene.looks.index(component.volume.look)
        return {
            "index": component.number,
            "look_index": look,
            "image_id": component.image_id,
            "present": component.present,
            "ring": ring,
        }

    def _ring(self, lat: Any, lon: Any) -> list | None:
        points = self._on_map(lat, lon)
        return points.round(2).tolist() if np.isfinite(points).all() else None

    def _on_map(self, lat: Any, lon: Any) -> np.ndarray:
        return np.stack(self.grid.model.ground_to_pixel(lat=lat, lon=lon), axis=-1)

    def _map_grid(self) -> Grid:
        placed = [placements for _, placements in self._placed.values() if len(placements)]
        stated = Placements.of_grids(
            [group.grid for group in (*self.scene.looks, *self.scene.volumes) if group.grid]
        )
        parts = [*placed, *[stated] * bool(len(stated))]
        if not parts:
            raise NotFoundError(
                f"scene {self.scene.scene_id} has no frame with a position, so there is nothing to map"
            )
        lat, lon = (
            np.concatenate(axis) for axis in zip(*(part.edge_points() for part in parts), strict=True)
        )
        grid = Grid.covering(lat=lat, lon=lon, pixel_size=min(map(median_pixel, parts)))
        if not grid.model.valid:
            raise NotFoundError(f"scene {self.scene.scene_id} covers too much of the Earth for one map")
        return grid
