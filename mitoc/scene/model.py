"""The Scene."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from mitoc.errors import NotFoundError
from mitoc.nitf.marking import Marking, for_display
from mitoc.scene.component import Component
from mitoc.scene.groups import Look, Volume
from mitoc.scene.placing import Placed, place
from mitoc.scene.problems import Problem, Problems

if TYPE_CHECKING:
    import networkx

    from mitoc.scene.hits import Hit, Hits
    from mitoc.scene.index import Index

# shapely, rtree and networkx are imported where they are used: building a scene needs none of them.


class Scene:
    """The looks that share a scene ID. Get one from `mitoc.open`."""

    def __init__(self, scene_id: str, *, height: float | None, paths: list[str]) -> None:
        self.scene_id, self.height = scene_id, height
        self.looks: list[Look] = []
        self.volumes: list[Volume] = []
        self.components: list[Component] = []
        self._problems, self._paths = Problems(), paths
        self._libraries: list[str] = []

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

    @property
    def _inputs(self) -> list[str]:
        """Every file that it was opened from, sound or not. No job may replace one."""
        return [*self._paths, *self._libraries, *(problem.path for problem in self._problems)]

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
