"""The results of a drill-down."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from mitoc.geometry.earth import Array, Floats
from mitoc.geometry.models import Window
from mitoc.nitf import position
from mitoc.nitf.marking import Marking, for_display
from mitoc.scene.component import Component


@dataclass(frozen=True, kw_only=True)
class Hit:
    """A component that holds a point or part of an area. What is unknown is None."""

    component: Component = field(repr=False)
    scene_id: str
    look: int | None
    volume: int | None
    image_id: str
    path: str | None
    segment: int | None
    """The frame's place among its file's images, counted from 0."""
    row: float | None
    col: float | None
    model: str | None
    full_row: float | None
    """The position in the original full image: the same as `row`, unless the frame is a piece."""
    full_col: float | None
    lat: float
    lon: float
    distance: float
    """Metres to the frame's centre."""
    point: int | None = None
    """Which of many points this is, counted from 0."""
    window: Window | None = None
    """For an area: (row, col, rows, cols) of the pixels that hold it."""

    @classmethod
    def _of(cls, component: Component, row: float, col: float, **more: Any) -> "Hit":
        image, volume = component.image, component.volume
        here: Sequence[float | None] = (row, col) if image else (None, None)
        full = here
        if image and image.tre("ICHIPB"):
            mapping = position.chip_map(image)
            full = [float(value) for value in mapping.chip_to_full(row, col)] if mapping else (None, None)
        return cls(
            component=component,
            scene_id=volume.look.scene.scene_id,
            look=volume.look.number,
            volume=volume.number,
            image_id=component.image_id,
            path=component.path,
            segment=component.segment,
            row=here[0],
            col=here[1],
            model=component.model,
            full_row=full[0],
            full_col=full[1],
            **more,
        )

    @property
    def marking(self) -> Marking:
        """The frame's; where it is absent, that of the file that lists it."""
        return self.component.marking or for_display(
            marking for marking, _ in self.component.volume._own_markings()
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as `mitoc locate --json` prints them."""
        optional = {"point": self.point, "window": self.window and list(self.window)}
        plain = {name: value for name, value in vars(self).items() if name not in ("component", *optional)}
        return {
            **plain,
            "marking": str(self.marking),
            **{name: v for name, v in optional.items() if v is not None},
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class Hits(Sequence[Hit]):
    """The hits of many points, as parallel arrays. It is also a sequence of Hit."""

    point: Array
    """Indexes into the points that were given."""
    component: Array
    """Indexes into `scene.components`."""
    row: Floats
    """NaN where the frame is absent."""
    col: Floats
    distance: Floats
    _components: list[Component] = field(repr=False)
    _lat: Floats = field(repr=False)
    _lon: Floats = field(repr=False)

    def __len__(self) -> int:
        return len(self.point)

    def __iter__(self) -> Iterator[Hit]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        point = int(self.point[index])
        return Hit._of(
            self._components[self.component[index]],
            float(self.row[index]),
            float(self.col[index]),
            lat=float(self._lat[point]),
            lon=float(self._lon[point]),
            distance=float(self.distance[index]),
            point=point,
        )
