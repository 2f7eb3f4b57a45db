"""Tables of points."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mitoc.errors import FormatError, warn
from mitoc.geometry.earth import Floats, wrap
from mitoc.runtime.storage import StrPath
from mitoc.userfiles.angles import parse_angle
from mitoc.userfiles.tables import column_name, data_rows, find_row
from mitoc.userfiles.text import WINDOWS, decode, read_text_bytes

if TYPE_CHECKING:
    from mitoc.geometry.area import Area

_AXES = {
    "lat": "latitude",
    "latitude": "latitude",
    **dict.fromkeys(("lon", "lng", "long", "longitude"), "longitude"),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Points:
    """The data rows of a table. A row with no position has NaN, and so has no hits."""

    lat: Floats
    lon: Floats
    columns: list[str]
    """The names of the table's other columns."""
    rows: list[list[str]]
    """Their text, row by row."""
    lines: list[int]
    """The number of each row in its file, as an editor or a spreadsheet shows it."""

    def extent(self) -> "Area":
        """The points that have a position, as an area."""
        import shapely

        from mitoc.geometry.area import Area

        return Area(shapely.multipoints(np.column_stack([wrap(self.lon), self.lat])[~np.isnan(self.lat)]))


def read_points(path: StrPath, *, encoding: str | None = None) -> Points:
    """Read a table with a latitude and a longitude column, as a spreadsheet or a person saves it."""
    text, guessed = decode(read_text_bytes(path), path, encoding)
    if not (found := find_row(text, path, lambda row: {"latitude", "longitude"} <= set(map(_axis, row)))):
        raise FormatError(
            f"{path}: no header row names the columns lat or latitude, and lon, lng, long or longitude"
        )
    _, header, rows = found
    axes = [_axis(cell) for cell in header]
    for axis in ("latitude", "longitude"):
        if axes.count(axis) > 1:
            names = " and ".join(
                repr(cell) for cell, found in zip(header, axes, strict=True) if found == axis
            )
            raise FormatError(f"{path}: the header has more than one {axis} column: {names}")
    at_lat, at_lon = axes.index("latitude"), axes.index("longitude")
    others = [index for index, axis in enumerate(axes) if axis is None]
    positions, kept, lines = [], [], []
    for line, row in data_rows(header, rows, path):
        try:
            if row[at_lat].strip() or row[at_lon].strip():
                positions.append(
                    (parse_angle(row[at_lat], "latitude"), parse_angle(row[at_lon], "longitude"))
                )
            else:
                warn(f"{path}: row {line}: has no position")
                positions.append((np.nan, np.nan))
        except FormatError as error:
            raise FormatError(f"{path}: row {line}: {error}") from None
        kept.append([row[index] for index in others])
        lines.append(line)
    if guessed and not all("".join(row).isascii() for row in [header, *kept]):
        warn(f"{path}: is not Unicode, and is read as {WINDOWS}; give --encoding if its text comes out wrong")
    lat, lon = np.array(positions, float).reshape(-1, 2).T
    return Points(
        lat=lat, lon=lon, columns=[header[index].strip() for index in others], rows=kept, lines=lines
    )


def _axis(cell: str) -> str | None:
    return _AXES.get(column_name(cell))
