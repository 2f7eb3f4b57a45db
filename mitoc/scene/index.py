"""Drill-down: an R-tree finds candidates, and each frame's own model decides."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import rtree
from numpy.typing import ArrayLike

from mitoc.errors import UsageError
from mitoc.geometry.coordinates import check_position
from mitoc.geometry.earth import Array, Floats, distance, to_ecef, wrap
from mitoc.geometry.placements import Placements
from mitoc.scene.groups import Look, Volume
from mitoc.scene.hits import Hit, Hits
from mitoc.scene.model import Scene

if TYPE_CHECKING:
    from mitoc.geometry.area import Area

_LARGE_BATCH = 2000
_CHUNK = 1 << 14


class BoxTree:
    """Boxes around footprints. For no footprints, or no queries, it finds nothing."""

    def __init__(self, placements: Placements) -> None:
        self.owners, self.boxes = placements.boxes()

    @cached_property
    def _tree(self) -> rtree.Index:
        ids = np.arange(len(self.boxes))
        return rtree.Index(
            (ids, np.ascontiguousarray(self.boxes[:, :2]), np.ascontiguousarray(self.boxes[:, 2:]))
        )

    @cached_property
    def _batch_tree(self) -> Any:
        import shapely

        return shapely.STRtree(shapely.box(*self.boxes.T))

    def touching(self, boxes: Floats) -> tuple[Array, Array]:
        """Pairs of (query, footprint) whose boxes meet. A footprint with two boxes may come twice."""
        if not (len(boxes) and len(self.boxes)):
            return np.empty(0, int), np.empty(0, int)
        found, counts = self._tree.intersection_v(
            np.ascontiguousarray(boxes[:, :2]), np.ascontiguousarray(boxes[:, 2:])
        )
        return np.repeat(np.arange(len(boxes)), counts.astype(int)), self.owners[found]

    def holding(self, lat: Floats, lon: Floats, *, many: bool) -> tuple[Array, Array]:
        """Pairs of (point, footprint) whose box holds the point, in order of point."""
        if many:  # shapely answers a large batch several times faster
            import shapely

            points, found = self._batch_tree.query(shapely.points(lon, lat))
            owners = self.owners[found]
        else:
            points, owners = self.touching(np.column_stack([lon, lat, lon, lat]))
        if len(self.owners) > self.owners.max(initial=-1) + 1:
            _, first = np.unique(points * len(self.owners) + owners, return_index=True)
            points, owners = points[first], owners[first]
        return points, owners


class Index:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        whole, sources, _ = scene._placed
        self._rows = np.flatnonzero([source is not None for source in sources])
        everything = len(self._rows) == len(whole)
        self.placements = whole if everything else whole.take(self._rows.tolist())
        self.tree = BoxTree(self.placements)
        self.components = [scene.components[i] for i in self._rows.tolist()]
        self._absent = np.array([component._frame is None for component in self.components], bool)

    def points(self, lat: ArrayLike, lon: ArrayLike) -> Hits:
        lats, lons = np.asarray(lat, float).ravel(), np.asarray(lon, float).ravel()
        if lats.shape != lons.shape:
            raise UsageError(f"there are {lats.size} latitudes and {lons.size} longitudes")
        usable = np.flatnonzero(~np.isnan(lats + lons))
        for worst in (np.abs(values[usable]).argmax() for values in (lats, lons) if usable.size):
            check_position(lat=lats[usable[worst]], lon=lons[usable[worst]])
        many = usable.size >= _LARGE_BATCH
        runs = [usable[at : at + _CHUNK] for at in range(0, max(usable.size, 1), _CHUNK)]
        parts = [self._exact(run, lats[run], wrap(lons[run]), many) for run in runs]
        point, owner, row, col, metres = (np.concatenate(column) for column in zip(*parts, strict=True))
        absent = self._absent[owner]
        row[absent] = col[absent] = np.nan
        return Hits(
            point=point,
            component=self._rows[owner],
            row=row,
            col=col,
            distance=metres,
            _components=self._scene.components,
            _lat=lats,
            _lon=lons,
        )

    def _exact(self, numbers: Array, lat: Floats, lon: Floats, many: bool) -> tuple[Array, ...]:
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
        return numbers[point[chosen]], owner[chosen], row[chosen], col[chosen], metres[order]

    def area(self, area: "Area") -> list[Hit]:
        import shapely

        from mitoc.geometry.area import smallest_window

        inner = shapely.get_coordinates(shapely.point_on_surface(shapely.get_parts(area.geometry)))
        middle = to_ecef(inner[:, 1], inner[:, 0]).mean(axis=0)
        hits = []
        for owner in sorted(set(self.tree.touching(np.array(area._boxes()))[1].tolist())):
            model, image = self.placements.model(owner), self.placements.window(owner)
            pixels = area._pixels(model, image)
            if pixels.is_empty:
                continue
            spot = pixels.centroid if pixels.intersects(pixels.centroid) else pixels.point_on_surface()
            lat, lon = model.pixel_to_ground(spot.x, spot.y)
            window = None if self._absent[owner] else smallest_window(pixels, image)
            metres = float(distance(middle, self.placements.centres[owner]))
            component = self.components[owner]
            hits.append(
                Hit._of(
                    component, spot.x, spot.y, lat=float(lat), lon=float(lon), distance=metres, window=window
                )
            )
        return sorted(hits, key=lambda hit: hit.distance)

    @cached_property
    def _groups(self) -> tuple[list[Look | Volume], Placements, BoxTree]:
        groups: list[Look | Volume] = [*self._scene.looks, *self._scene.volumes]
        bounded = [(group, group._bounds) for group in groups if group._bounds]
        placements = Placements.of_grids([grid for _, grid in bounded])
        return [group for group, _ in bounded], placements, BoxTree(placements)

    def groups(self, lat: float, lon: float) -> list[Look | Volume]:
        """The looks and volumes whose MBP4 holds a point."""
        check_position(lat=lat, lon=lon)
        groups, placements, tree = self._groups
        owners = np.unique(tree.holding(np.array([lat], float), wrap([lon]), many=False)[1])
        pixels = np.column_stack(placements.by_corners[owners].ground_to_pixel(lat=lat, lon=lon))
        return [
            groups[i] for i in owners[((pixels >= 0) & (pixels <= placements.shapes[owners])).all(axis=1)]
        ]
