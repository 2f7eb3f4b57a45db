"""Areas in GeoJSON, KML and WKT files."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import shapely
from shapely.errors import ShapelyError

from mitoc.errors import FormatError, UsageError, warn
from mitoc.geometry.area import Area
from mitoc.runtime.storage import StrPath
from mitoc.userfiles.text import MAX_BYTES, decode, read_bytes

_WKT_KIND = re.compile(
    r"\b(?:SRID=(\d+);\s*)?((?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)\s*[ZM]*\s*\(", re.I
)
_WGS84 = re.compile(r"CRS:?84|\b(4326|4979)$", re.I)

Features = Iterator[tuple[Any, str]]


def read_areas(path: StrPath) -> list[Area]:
    """One Area for each feature of a GeoJSON, KML, KMZ or WKT file. Its content tells which it is."""
    data = read_bytes(path)
    areas: list[Area] = []
    try:
        text = decode(_unzipped(data) if data.startswith(b"PK\3\4") else data, path)[0].strip()
        reader = _geojson if text.startswith(("{", "[")) else _kml if text.startswith("<") else _wkt
        for number, (shape, name) in enumerate(reader(text), 1):
            try:
                if shape is None:
                    warn(f"{path}: feature {number}: has no geometry, and is passed over")
                else:
                    areas.append(Area.of(shape, name))
            except UsageError as error:
                raise ValueError(f"feature {number}: {error}") from None
    except (ValueError, ShapelyError, ElementTree.ParseError, RecursionError) as error:
        raise FormatError(f"{path}: {error}") from None
    if not areas:
        raise FormatError(f"{path}: holds no GeoJSON, KML or WKT geometry")
    return areas


def _unzipped(data: bytes) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            name = next(name for name in archive.namelist() if name.lower().endswith(".kml"))
            with archive.open(name) as file:
                return file.read(MAX_BYTES // 4)
    except (zipfile.BadZipFile, StopIteration, RuntimeError, EOFError, zlib.error):
        raise ValueError("is an archive with no KML that can be read") from None


def _geojson(text: str) -> Features:
    decoder, at = json.JSONDecoder(), 0
    while at < len(text):  # a file may hold one document a line
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise ValueError(f"line {error.lineno}: is not JSON: {error.msg}") from None
        yield from _features(document)
        while text[at : at + 1].isspace():
            at += 1


def _features(document: Any) -> Features:
    if isinstance(document, list):
        for item in document:
            yield from _features(item)
        return
    if not isinstance(document, dict) or "type" not in document:
        raise ValueError("is JSON, but not GeoJSON: an object has no type")
    if (crs := document.get("crs")) and not any(_WGS84.search(word) for word in json.dumps(crs).split('"')):
        raise ValueError(
            f"its coordinates are in {json.dumps(crs)[:120]}; save it in longitude and latitude (WGS 84)"
        )
    if document["type"] == "FeatureCollection":
        yield from _features(document.get("features") or [])
    elif document["type"] == "Feature":
        facts = document.get("properties")
        name = (
            next((value for key, value in facts.items() if key.lower() == "name"), "")
            if isinstance(facts, dict)
            else ""
        )
        yield document.get("geometry"), str(name or "")
    else:
        yield document, ""


def _kml(text: str) -> Features:
    if "<!ENTITY" in text:
        raise ValueError("declares XML entities, which KML has no use for")
    root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*\?>", "", text))
    for number, mark in enumerate(root.findall(".//{*}Placemark") or [root], 1):
        try:
            shapes = [shapely.Polygon(*_rings(polygon)) for polygon in mark.findall(".//{*}Polygon")]
            shapes += [
                shapely.Polygon(_points(ring)) for ring in mark.findall(".//{*}LinearRing") if not shapes
            ]
            shapes += [shapely.LineString(_points(line)) for line in mark.findall(".//{*}LineString")]
            # Beside an outline, a point only says where the label goes.
            shapes = shapes or [shapely.MultiPoint(_points(point)) for point in mark.findall(".//{*}Point")]
        except (ValueError, ShapelyError) as error:
            raise ValueError(f"feature {number}: {error}") from None
        yield shapes or None, (mark.findtext("{*}name") or "").strip()


def _rings(polygon: ElementTree.Element) -> tuple[list, list]:
    holes = [_points(ring) for ring in polygon.findall("{*}innerBoundaryIs/{*}LinearRing")]
    return _points(polygon.find("{*}outerBoundaryIs")), holes


def _points(element: ElementTree.Element | None) -> list[tuple[float, float]]:
    text = "" if element is None else element.findtext(".//{*}coordinates") or ""
    points = []
    for group in re.sub(r"\s*,\s*", ",", text).split():
        parts = group.split(",")
        if len(parts) not in (2, 3):
            raise ValueError(f"{group[:60]!r} is not longitude,latitude with decimal points")
        points.append((float(parts[0]), float(parts[1])))
    return points


def _wkt(text: str) -> Features:
    """Each geometry in the text, so that one to a line, and a table's WKT column, both work."""
    at = 0
    while match := _WKT_KIND.search(text, at):
        line, depth = text.count("\n", 0, match.start()) + 1, 0
        if match[1] not in (None, "4326"):
            raise ValueError(f"line {line}: SRID {match[1]} is not longitude and latitude (4326)")
        for bracket in re.compile("[()]").finditer(text, match.end() - 1):
            depth, at = depth + (1 if bracket[0] == "(" else -1), bracket.end()
            if not depth:
                break
        try:
            yield shapely.from_wkt(text[match.start(2) : at]), ""
        except ShapelyError as error:
            raise ValueError(f"line {line}: is not WKT: {error}") from None
