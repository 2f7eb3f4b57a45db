"""Tables of cameras: omega, phi and kappa, or yaw, pitch and roll."""

import os
import re
from itertools import chain
from typing import Any

import numpy as np
import rasterio.warp
from rasterio.crs import CRS

from mitoc.errors import FormatError, warn
from mitoc.geometry.camera import about, downward
from mitoc.geometry.earth import Floats, metres_per_degree, wrap
from mitoc.ingest.photo import Known, Station
from mitoc.nitf.pixels.gdal import GDAL_ERRORS
from mitoc.terrain.rasters import vertical_of
from mitoc.userfiles.angles import parse_angle
from mitoc.userfiles.crs import beside, parse_crs, read_crs, to_degrees
from mitoc.userfiles.tables import column_name, data_rows, find_row, parse_number

_COLUMNS = {
    "name": "filename file name image imagename photo photoid label id",
    "x": "x easting east",
    "y": "y northing north",
    "z": "z altitude alt height elevation h",
    "lat": "latitude lat",
    "lon": "longitude lon lng long",
    **{name: name for name in ("omega", "phi", "kappa", "pitch", "roll", "camera")},
    "yaw": "yaw heading",
}
"""Where a table has several names of one column, the earliest here is taken."""
_PLAIN = ["filename", "x", "y", "z", "omega", "phi", "kappa", "camera"]
_OPK, _YPR = ("omega", "phi", "kappa"), ("yaw", "pitch", "roll")
_UNITS = {"rad": ("radians", 1.0), "gon": ("gons", np.pi / 200), "grad": ("gons", np.pi / 200)}


def read_table(text: str, path: str, crs: CRS | None) -> Known:
    header, rows = _header_and_rows(text, path)
    at = _columns(header)
    angles: tuple[str, ...] = _OPK if at.keys() >= set(_OPK) else _YPR if at.keys() >= set(_YPR) else ()
    place = ("x", "y") if at.keys() >= {"x", "y"} else ("lon", "lat")
    if at.keys() >= {"x", "y", "lat", "lon"} and crs is None and not beside(path):
        place = ("lon", "lat")
    if missing := [name for name in ("name", *place, "z") if name not in at] + [
        "omega, phi and kappa, or yaw, pitch and roll"
    ] * (not angles):
        raise FormatError(f"{path}: its header has no column for {' or for '.join(missing)}")
    names, cameras, values = [], [], []
    for line, row in rows:
        try:
            values.append([_value(row[at[name]], name) for name in (*place, "z", *angles)])
        except FormatError as error:
            raise FormatError(f"{path}: row {line}: {error}") from None
        names.append(row[at["name"]].strip().strip("'"))
        cameras.append(row[at["camera"]].strip().strip("'") if "camera" in at else "")
    if not values:
        raise FormatError(f"{path}: has no rows")
    numbers, prj = np.array(values), None if crs else beside(path)
    unit, radians = next(
        (u for word, u in _UNITS.items() if re.search(rf"[(\[ _]{word}", header[at[angles[0]]].lower())),
        ("degrees", np.pi / 180),
    )
    if (
        unit == "degrees"
        and len(numbers) > 3
        and np.abs(numbers[:, 3:]).max() < 6.3
        and np.ptp(numbers[:, 3:], axis=0).max() > 3
    ):
        warn(
            f"{path}: its angles are taken as degrees, yet look like radians; if they are, head them such as {angles[0]} (rad)"
        )
    if re.search(r"[(\[ _](ft|feet)", header[at["z"]].lower()):
        numbers[:, 2] *= 0.3048
    numbers[:, 3:] *= radians
    known = _known(
        path,
        crs or (read_crs(prj) if prj else None),
        names,
        cameras,
        numbers,
        degrees=place[0] == "lon",
        opk=angles == _OPK,
    )
    return known._replace(reading=f"{', '.join(angles)} in {unit}", files=(prj,) if prj else ())


def read_features(collection: Any, path: str, crs: CRS | None) -> Known:
    """orthority's GeoJSON, whose angles are in radians."""
    rows = [feature["properties"] for feature in collection["features"]]
    numbers = np.array([[*row["xyz"], *row["opk"]] for row in rows], float).reshape(len(rows), 6)
    if not (rows and np.isfinite(numbers).all()):
        raise ValueError(path)
    crs = crs or parse_crs(str(collection["world_crs"]), path)
    names, cameras = ([str(row.get(name) or "") for row in rows] for name in ("filename", "camera"))
    return _known(path, crs, names, cameras, numbers, degrees=False, opk=True)._replace(
        reading="omega, phi, kappa in radians"
    )


def map_axes(crs: CRS | str, lat: Floats, lon: Floats, path: str) -> tuple[list[Floats], Floats]:
    """At each place: a matrix whose rows are the map's x, y and up in north, east and down; and the map's scale."""
    step = 10 / metres_per_degree(lat)[0] * np.where(lat > 0, -1, 1)
    try:
        here, there = (
            np.array(rasterio.warp.transform("EPSG:4326", crs, lon, lats)) for lats in (lat, lat + step)
        )
    except GDAL_ERRORS:
        here = there = np.full((2, len(lat)), np.nan)
    x, y = (there - here) * np.sign(step)
    if not (np.hypot(x, y) > 0).all() or not np.isfinite(x + y).all():
        raise FormatError(f"{path}: some of its coordinates lie outside their CRS")
    turns = np.arctan2(x, y)
    axes = [
        np.array([[np.sin(turn), np.cos(turn), 0], [np.cos(turn), -np.sin(turn), 0], [0, 0, -1]])
        for turn in turns
    ]
    return axes, np.hypot(x, y) / 10 * CRS.from_user_input(crs).linear_units_factor[1]


def _known(
    path: str,
    crs: CRS | None,
    names: list[str],
    cameras: list[str],
    numbers: Floats,
    *,
    degrees: bool,
    opk: bool,
) -> Known:
    """`numbers` are x, y, z and three angles in radians."""
    if crs is None and not degrees:
        prj = os.path.splitext(os.path.basename(path))[0] + ".prj"
        raise FormatError(f"{path}: nothing gives the CRS of its x and y; give --crs, or put {prj} beside it")
    flat, datum, unit = vertical_of(crs) if crs else ("EPSG:4326", None, None)
    projected = bool(crs and crs.is_projected)
    lat, lon = to_degrees("EPSG:4326" if degrees and projected else flat, numbers[:, 0], numbers[:, 1], path)
    heights = numbers[:, 2] * (
        unit or (crs.linear_units_factor[1] if crs and projected and not degrees else 1)
    )
    if not (np.abs(heights) < 1e6).all():
        raise FormatError(f"{path}: some of its heights are over 1,000 km")
    east_north_up = [np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])] * len(lat)
    frames, scales = (
        map_axes(flat, lat, lon, path) if projected and opk else (east_north_up, np.ones(len(lat)))
    )
    stations = []
    for n, (first, second, third) in enumerate(numbers[:, 3:].tolist()):
        # A photogrammetrist's camera has y up and z backwards.
        axes = (
            (about(0, first) @ about(1, second) @ about(2, third) * (1, -1, -1)).T @ frames[n]
            if opk
            else downward(first, second, third)
        )
        stations.append(
            Station(
                names[n],
                float(lat[n]),
                float(wrap(lon[n])),
                float(heights[n]),
                axes,
                cameras[n],
                float(scales[n]),
            )
        )
    return Known(path, stations, {}, datum and ("ellipsoid" if datum == "ellipsoid" else "geoid"))


def _columns(header: list[str]) -> dict[str, int]:
    names = [
        re.sub(r"[ _]|(?<=[ _])(m|ft|feet|rad|radians|gon|grad)$", "", column_name(cell)) for cell in header
    ]
    return {
        column: names.index(name)
        for column, words in _COLUMNS.items()
        for name in reversed(words.split())
        if name in names
    }


def _header_and_rows(text: str, path: str) -> tuple[list[str], Any]:
    if found := find_row(text, path, lambda row: len(_columns(row)) >= 4):
        header = found[1][1:] if found[1][0].strip() == "#" else found[1]
        return header, data_rows(header, found[2], path)
    if found := find_row(
        text,
        path,
        lambda row: (
            len(row) >= 7 and all(re.fullmatch(r"\s*[+-]?\d[\d.,eE+-]*\s*", cell) for cell in row[1:7])
        ),
    ):
        return _PLAIN, data_rows(_PLAIN, chain([found[:2]], found[2]), path)
    raise FormatError(
        f"{path}: is no table of cameras. It needs the columns filename, x, y, z, omega, phi and kappa, in that order or under "
        "a header; latitude, longitude, yaw, pitch and roll may stand in the header instead"
    )


def _value(text: str, name: str) -> float:
    return (
        parse_angle(text, {"lat": "latitude", "lon": "longitude"}[name])
        if name in ("lat", "lon")
        else parse_number(text, name)
    )
