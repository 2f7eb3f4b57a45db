"""One frame of a volume, and its place on the ground."""

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mitoc.errors import NotFoundError
from mitoc.geometry.earth import Floats
from mitoc.geometry.models import Model, Window
from mitoc.geometry.placements import Placements
from mitoc.nitf import position
from mitoc.nitf.image import Image
from mitoc.nitf.marking import Marking, for_display
from mitoc.nitf.tre.ichipb import ChipMap
from mitoc.scene.frame import Frame
from mitoc.scene.placing import Placed

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

    from mitoc.scene.groups import Volume

# shapely is imported where it is used: building a scene does not need it.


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
        return geo_interface(self.footprint)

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

    def _outline(self) -> tuple[Floats, Floats]:
        """(lat, lon) around its edge, with enough points to draw it."""
        return self._model.pixel_to_ground(*self._window.edge(1 if self.model == "corners" else 32).T)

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


def placements_of(components: Sequence[Component]) -> Placements:
    """The positions of these components, which may come from several scenes."""
    pairs = [(component._placed.placements, component._index) for component in components]
    return Placements(
        np.array([table.corners[index] for table, index in pairs]).reshape(-1, 4, 2),
        np.array([table.shapes[index] for table, index in pairs], int).reshape(-1, 2),
        [table.models[index] for table, index in pairs],
    )


def geo_interface(geometry: "BaseGeometry | None") -> dict[str, Any] | None:
    return None if geometry is None else dict(geometry.__geo_interface__)
