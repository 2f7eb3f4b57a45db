"""What the library records of a volume."""

import hashlib
import json
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from mitoc.library.search import fold
from mitoc.library.thumbnails import thumbnail
from mitoc.nitf.dates import parse_date
from mitoc.nitf.file import NitfFile
from mitoc.nitf.tactical import is_tactical_root
from mitoc.scene import archive
from mitoc.scene.component import placements_of
from mitoc.scene.coverage import ground_outlines
from mitoc.scene.groups import Volume


class Description(NamedTuple):
    columns: dict[str, Any]
    boxes: list[tuple[float, float, float, float]]
    """(west, south, east, north): one, or one for each side of the antimeridian."""
    text: str
    thumbnail: bytes


def digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=16).hexdigest()


def identity(volume: Volume) -> str:
    """The same for a volume wherever its files are, and however many of its frames have arrived."""
    scene_id = volume.look.scene.scene_id
    if volume.number is None:
        return digest(scene_id, tuple(volume.sensor), volume.components[0]._need_frame().pixel_format)
    return digest(
        scene_id,
        volume.look.number,
        volume.number,
        volume.composite_id,
        [c.image_id for c in volume.components],
    )


def files_of(volume: Volume) -> list[NitfFile]:
    """Its MITOCA's file first, then those of its composite and its frames."""
    files = [*(twin.file for twin in volume._twins), volume._composite_file]
    frames = [component._frame for component in volume.components if component._frame]
    files += [file for frame in frames for file in (frame.file, *frame.copies)]
    return list(dict.fromkeys(file for file in files if file))


def describe(task: tuple[Volume, list[NitfFile]]) -> Description:
    volume, files = task
    own = archive.of_volume(volume)
    entries = own + [entry for component in volume.components for entry in archive.of_component(component)]
    images = [
        image for image in (volume.composite, *(component.image for component in volume.components)) if image
    ]
    titles = [volume.look.scene.scene_id, str(volume.sensor), *(file.header["FTITLE"] for file in files)]
    titles += [component.image_id for component in volume.components]
    titles += [image.header[name] for image in images for name in (image._title_field, "TGTID")]
    titles += [comment["ICOM"] for image in images for comment in image.header.groups("COMMENTS")]
    sensors = {
        volume.sensor.id,
        volume.sensor.type,
        *(entry.get("SENSNAME", "").strip() for entry in entries),
    }
    footprint, times, filed = (
        _footprint(volume),
        volume.time_range or _day_of(volume),
        parse_date(files[0].header["FDT"]),
    )
    clouds = _clouds(own) or _clouds(entries)
    columns = {
        "scene_id": volume.look.scene.scene_id,
        "look": volume.look.number,
        "volume": volume.number,
        "sensor": str(volume.sensor) or min(sensors - {""}, default=""),
        "sensor_names": "\n".join(["", *sorted(map(fold, sensors - {""})), ""]),
        "start": times and times[0].isoformat(),
        "end": times and times[1].isoformat(),
        "filed": filed and filed.isoformat(),
        "cloud": sum(clouds) / len(clouds) if clouds else None,
        "marking": json.dumps(dict(volume.marking.fields)),
        "components": len(volume.components),
        "present": sum(component.present for component in volume.components),
        "chip": volume.is_chip,
        "footprint": None if footprint is None else footprint.wkb,
    }
    text = fold("\n".join(dict.fromkeys([*titles, *archive.words(entries)])))
    return Description(columns, [] if footprint is None else side_boxes(footprint), text, thumbnail(volume))


def side_boxes(geometry: BaseGeometry) -> list[tuple[float, float, float, float]]:
    """Its bounds; or, where it lies across the antimeridian, those of its east and its west."""
    parts = shapely.get_parts(geometry)
    west, _, east, _ = geometry.bounds
    eastern = shapely.bounds(parts)[:, 0] >= 0
    sides = [parts[eastern], parts[~eastern]] if east - west > 180 else [parts]
    return [tuple(shapely.total_bounds(side).tolist()) for side in sides if len(side)]


def _footprint(volume: Volume) -> BaseGeometry | None:
    """The ground that its frames cover; its whole MBP4 where some of theirs are unknown."""
    placed = [component for component in volume.components if component.placed]
    shapes = list(ground_outlines(placements_of(placed)))
    if volume.number is not None and len(placed) < max(1, len(volume.components)):
        shapes.append(volume.footprint)
    union = shapely.union_all(shapes)
    return None if union.is_empty else union


def _clouds(entries: list[archive.Entry]) -> list[int]:
    covers = [entry.get("CLOUDCVR", "").strip() for entry in entries]
    return [int(cover) for cover in covers if cover.isascii() and cover.isdigit() and int(cover) <= 100]


def _day_of(volume: Volume) -> tuple[datetime, datetime] | None:
    """With no image at hand, a Tactical Image ID still gives the day."""
    root = volume.look.scene.scene_id
    day = parse_date(f"{root[:2]}000000Z{root[2:7]}") if is_tactical_root(root) else None
    return (day, day + timedelta(seconds=86399)) if day else None
