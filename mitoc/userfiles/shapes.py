"""Features in GeoJSON, KML and WKT text."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import shapely
from shapely.errors import ShapelyError

from mitoc.errors import FormatError
from mitoc.runtime.storage import StrPath
from mitoc.userfiles.workbooks import cell_text

DEGREES = "EPSG:4326"
_WKT_KIND = re.compile(
    r"\b(?:SRID=(\d+);\s*)?((?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)\s*[ZM]*\s*\(", re.I
)
_WGS84 = re.compile(r"CRS:?84|\b(4326|4979)$", re.I)


@dataclass
class Feature:
    shape: Any
    """A geometry, a list of them or a GeoJSON mapping; None where it has none."""
    facts: dict[str, str]
    crs: str | None = None
    """As its file states it."""


Features = Iterator[Feature]


def text_features(text: str, path: StrPath) -> list[Feature]:
    text = text.strip()
    reader = _geojson if text.startswith(("{", "[")) else _kml if text.startswith("<") else _wkt
    try:
        return list(reader(text))
    except (ValueError, ShapelyError, ElementTree.ParseError, RecursionError) as error:
        raise FormatError(f"{path}: {error}") from None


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


def _features(document: Any, crs: str | None = None) -> Features:
    if isinstance(document, list):
        for item in document:
            yield from _features(item, crs)
        return
    if not isinstance(document, dict) or "type" not in document:
        raise ValueError("is JSON, but not GeoJSON: an object has no type")
    crs = _named_crs(json.dumps(document["crs"])) if document.get("crs") else crs
    if document["type"] == "FeatureCollection":
        yield from _features(document.get("features") or [], crs)
    elif document["type"] == "Feature":
        facts = document["properties"] if isinstance(document.get("properties"), dict) else {}
        facts = {"id": document["id"]} | facts if "id" in document else facts
        yield Feature(document.get("geometry"), {key: cell_text(value) for key, value in facts.items()}, crs)
    else:
        yield Feature(document, {}, crs)


def _named_crs(member: str) -> str:
    """The `crs` of GeoJSON from before RFC 7946. One that is a link is never followed."""
    if any(_WGS84.search(word) for word in member.split('"')):
        return DEGREES
    if code := re.search(r'(EPSG|ESRI)\b.*?(\d{4,6})["}]', member, re.IGNORECASE):
        return f"{code[1].upper()}:{code[2]}"
    raise ValueError(f"its coordinates are in {member[:120]}; save it in longitude and latitude (WGS 84)")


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
        facts = {"name": (mark.findtext("{*}name") or "").strip()}
        facts |= {
            each.get("name", ""): each.findtext("{*}value") or "" for each in mark.findall(".//{*}Data")
        }
        facts |= {each.get("name", ""): each.text or "" for each in mark.findall(".//{*}SimpleData")}
        yield Feature(shapes or None, facts, DEGREES)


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
        for bracket in re.compile("[()]").finditer(text, match.end() - 1):
            depth, at = depth + (1 if bracket[0] == "(" else -1), bracket.end()
            if not depth:
                break
        try:
            yield Feature(shapely.from_wkt(text[match.start(2) : at]), {}, match[1] and f"EPSG:{match[1]}")
        except ShapelyError as error:
            raise ValueError(f"line {line}: is not WKT: {error}") from None
