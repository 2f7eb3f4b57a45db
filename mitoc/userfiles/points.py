"""Tables of points."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from mitoc.errors import FormatError, warn
from mitoc.geometry.earth import Floats, wrap
from mitoc.runtime.storage import StrPath
from mitoc.userfiles.angles import parse_angle
from mitoc.userfiles.text import WINDOWS, decode, read_bytes

if TYPE_CHECKING:
    from mitoc.geometry.area import Area

_AXES = {
    "lat": "latitude",
    "latitude": "latitude",
    **dict.fromkeys(("lon", "lng", "long", "longitude"), "longitude"),
}
_DELIMITERS = "\t;,| "
_TITLE_ROWS = 200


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
    data = read_bytes(path)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise FormatError(f"{path}: is a workbook; save the sheet as CSV")
    text, guessed = decode(data, path, encoding)
    header, rows = _find_header(text, path)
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
    for line, row in rows:
        if not "".join(row).strip() or row == header or (len(row) == 1 and row[0].lstrip().startswith("#")):
            continue
        try:
            if "".join(row[len(header) :]).strip():
                raise FormatError(
                    f"it has {len(row)} cells and the header has {len(header)}; quote any cell that holds the "
                    "delimiter, such as a number with a decimal comma"
                )
            row += [""] * (len(header) - len(row))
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
    name = unicodedata.normalize("NFKC", cell).casefold().strip().strip("#*:'\"\u200b ")
    return _AXES.get(re.sub(r"[ _]*(\(.*\)|\[.*\]|(?<=[ _])(dd|dms|deg|degrees|wgs ?84))$", "", name))


def _find_header(text: str, path: StrPath) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The header, found by its names, which also settles the delimiter; and the rows below it."""
    source = io.StringIO(text, newline="")
    for line, content in enumerate(islice(iter(source.readline, ""), _TITLE_ROWS), 1):
        for delimiter in _DELIMITERS:
            # A title such as "Sites by lat and lon" is not a header that spaces divide.
            if delimiter == " " and any(other in text[source.tell() :][:4000] for other in "\t;,|"):
                continue
            try:
                header = next(csv.reader([content], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error:
                continue
            if {"latitude", "longitude"} <= set(map(_axis, header)):
                return header, _rows(source, delimiter, line, path)
    raise FormatError(
        f"{path}: no header row names the columns lat or latitude, and lon, lng, long or longitude"
    )


def _rows(source: io.StringIO, delimiter: str, above: int, path: StrPath) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    line = above + 1
    try:
        for row in reader:
            # An open quote takes in every later row, whose points would be lost without a word.
            if reader.line_num + above > line and any(
                cell.endswith(("\n", "\r")) and delimiter in cell for cell in row[-1:]
            ):
                raise csv.Error("a quote is opened and never closed")
            yield line, row
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise FormatError(f"{path}: row {line}: {error}") from None
