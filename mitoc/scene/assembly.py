"""Assemble scenes from any mix of files."""

import math
import zlib
from collections.abc import Collection, Iterable

import numpy as np

from mitoc.errors import FormatError, NotFoundError, UsageError, warn
from mitoc.nitf import position
from mitoc.nitf.file import NitfFile
from mitoc.nitf.image import Image
from mitoc.scene import naming
from mitoc.scene.component import Component
from mitoc.scene.contents import Contents
from mitoc.scene.discovery import Found
from mitoc.scene.frame import Frame, Sensor, frames_in, is_composite, is_sound, without_overviews
from mitoc.scene.groups import Look, Volume
from mitoc.scene.model import Scene
from mitoc.scene.problems import Problems

CHIP_TITLE = " (chip)"
"""Ends FTITLE in a chip. Whole frames with no composite carry no ICHIPB to show what they are."""


def assemble(
    found: Found, *, height: float | None = None, catalogued: Collection[str] | None = None
) -> list[Scene]:
    """Every scene in the files, in order of scene ID.

    `catalogued` is given for a library's files, with any scene IDs that it knows. Those files were
    not put together by a user, so frames share a scene only where their IDs say so.
    """
    if height is not None and not math.isfinite(height):
        raise UsageError(f"the height must be a number of metres, not {height}")
    problems = found.problems
    tables: list[Contents] = []
    frames: list[Frame] = []
    for file in found.files:
        own = _tables_in(file, problems)
        tables += own
        pointed_at = [_composite(table, owner) for table in own for owner in ("VOLUME", "LOOK")]
        frames += frames_in(file, [image for image in pointed_at if image], problems)
    pool = _Pool(frames, problems)
    for table in tables:
        table.respell(pool.ids)
    listings = _merged([(table, pool.listed_frames(table)) for table in tables], problems)

    paths = [file.path for file in found.files]
    scenes: dict[str, Scene] = {}

    def scene_of(scene_id: str) -> Scene:
        if scene_id not in scenes:
            scenes[scene_id] = Scene(scene_id, height=height, paths=paths)
        return scenes[scene_id]

    looks: dict[tuple[object, ...], Look] = {}
    for twins, members in sorted(listings, key=lambda pair: (pair[0][0].look, pair[0][0].volume)):
        table = twins[0]
        key: tuple[object, ...] = (table.scene_id, table.look)
        if key not in looks:
            looks[key] = _new_look(scene_of(table.scene_id), table.look, table.sensor)
        _add_volume(looks[key], twins, members, pool)
    loose = pool.unlisted()
    roots = naming.scene_ids(
        [frame.image_id for frame in loose], [*scenes, *(catalogued or ())], together=catalogued is None
    )
    # A composite that no MITOCA points at is not a frame, unless it is all that there is.
    composites = {frame for frame in loose if is_composite(frame)}
    inhabited = set(scenes) | {
        root for root, frame in zip(roots, loose, strict=True) if frame not in composites
    }
    for root, frame in sorted(zip(roots, loose, strict=True), key=lambda pair: collection_order(pair[1])):
        if frame in composites and root in inhabited:
            continue
        key = (root, frame.sensor, frame.pixel_format)
        if key not in looks:
            looks[key] = _new_look(scene_of(root), None, frame.sensor or Sensor())
            looks[key].volumes.append(Volume(looks[key], [], looks[key].sensor))
        volume = looks[key].volumes[0]
        volume.components.append(Component(frame.image_id, frame, volume, len(volume.components)))
    for scene in scenes.values():
        _finish(scene, problems)
    return [scenes[scene_id] for scene_id in sorted(scenes)]


def choose(scenes: list[Scene], scene_id: str | None, found: Found, sources: Iterable[str]) -> list[Scene]:
    """The scene with this ID, or all of them. Fails where nothing usable is left."""
    if not scenes:
        cause = f": {found.problems[0].message}" if found.problems else ""
        raise NotFoundError(f"no usable NITF image or MITOCA in {', '.join(list(sources)[:5])}{cause}")
    chosen = [scene for scene in scenes if scene_id in (None, scene.scene_id)]
    if not chosen:
        raise NotFoundError(f"there is no scene {scene_id}; the sources hold {scene_names(scenes)}")
    return chosen


def scene_names(scenes: list[Scene]) -> str:
    return ", ".join(scene.scene_id for scene in scenes[:10]) + (
        f" and {len(scenes) - 10} more" if len(scenes) > 10 else ""
    )


def collection_order(frame: Frame) -> tuple[float, int, str]:
    """By time, then by ID, with the shorter first so that F2 comes before F10."""
    time = frame.image.time
    return time.timestamp() if time else math.inf, len(frame.image_id), frame.image_id


def _tables_in(file: NitfFile, problems: Problems) -> list[Contents]:
    tables = []
    for tre in file.tres:
        if tre.tag == "MITOCA":
            try:
                tables.append(Contents.read(tre, file))
            except FormatError as error:
                problems.add(file.path, f"{file.path}: file header: {error}")
                continue
            for name, cause in tables[-1].bad_corners[:3]:
                problems.add(file.path, f"{file.path}: MITOCA of volume {tables[-1].volume}: {name}: {cause}")
    return tables


def _composite(table: Contents, owner: str) -> Image | None:
    """The composite in the MITOCA's own file. An index that points at a component is not believed."""
    image = table.composite(owner)
    if image and image.image_id != table.composite_id(owner) and image.image_id in table.ids:
        return None
    return image


class _Pool:
    """The frames at hand, and which of them a MITOCA has claimed."""

    def __init__(self, frames: list[Frame], problems: Problems) -> None:
        self.problems = problems
        self._frames = frames
        self._claimed: set[Frame] = set()
        self._ambiguous: set[str] = set()
        self._by_image = {image: frame for frame in frames for image in (frame.image, *frame.companions)}
        self._by_id: dict[str, list[Frame]] = {}
        for frame in frames:
            self._by_id.setdefault(frame.image_id, []).append(frame)

    @property
    def ids(self) -> Collection[str]:
        return self._by_id.keys()

    def file_of(self, image: Image | None, twins: list[Contents]) -> NitfFile | None:
        if image in self._by_image:
            return self._by_image[image].file
        return next((twin.file for twin in twins if image in twin.file.images), None)

    def listed_frames(self, table: Contents) -> list[Frame | None]:
        result: list[Frame | None] = []
        for entry, (image_id, image) in enumerate(zip(table.ids, table.indexed_images(), strict=True)):
            frame = self._by_image.get(image) if image else None
            named = self._by_id.get(image_id)
            if named and frame not in named:
                here = [other for other in named if other.file is table.file]
                if frame and here:
                    warn(
                        f"{table.file.path}: MITOCA: the index of {image_id} points at another image; its ID is used"
                    )
                frame = frame if frame and not here else self._best(here or named, table, entry)
            if frame:
                self._claimed.add(frame)
            result.append(frame)
        return result

    def composite_named(self, image_id: str | None, listed: list[str]) -> Image | None:
        """A composite in another file. That of a type B pair shares its frame's ID, and is more reduced."""
        named = self._by_id.get(image_id or None, [])  # type: ignore[arg-type]
        if image_id in listed:
            without_overviews(named)
            return next((frame.overview for frame in named if frame.overview), None)
        self._claimed.update(named)
        return named[0].image if named else None

    def unlisted(self) -> list[Frame]:
        """The frames that no MITOCA claims, each once."""
        kept: set[Frame] = set()
        for image_id, group in self._by_id.items():
            if len(group) > 1 and not self._claimed.issuperset(group):
                group = _distinct(
                    without_overviews(sorted(group, key=lambda frame: frame not in self._claimed))
                )
                if image_id and len(group) > 1 and image_id not in self._ambiguous:
                    self._report_shared_id(group, listed=group[0] in self._claimed)
            kept.update(group)
        return [frame for frame in self._frames if frame in kept and frame not in self._claimed]

    def _best(self, named: list[Frame], table: Contents, entry: int) -> Frame:
        if len(named) == 1:
            return named[0]
        # A frame in a file of its own is preferred to a copy inside some other volume or chip.
        named = _distinct(
            without_overviews(sorted(named, key=lambda frame: frame.file.tre("MITOCA") is not None))
        )
        if len(named) > 1 and named[0].image_id not in self._ambiguous:
            self._ambiguous.add(named[0].image_id)
            self._report_shared_id(named, listed=True)

        def misfit(frame: Frame) -> float:
            corners = next((corners for _, corners in position.own_corners(frame.image)), None)
            return (
                math.inf
                if corners is None
                else float(np.nan_to_num(position.apart(corners, table.corners[entry])))
            )

        return min(named, key=misfit) if len(named) > 1 else named[0]

    def _report_shared_id(self, group: list[Frame], *, listed: bool) -> None:
        more = f" and {len(group) - 2} more" if len(group) > 2 else ""
        message = _shared_id(group[0], group[1]) + more
        if listed:
            self.problems.add(group[1].file.path, message, rival=group[0].file.path)
        else:
            warn(message)


def _shared_id(first: Frame, second: Frame) -> str:
    return f"the ID {first.image_id} is on different frames: {first.image.place} and {second.image.place}"


def _distinct(frames: list[Frame]) -> list[Frame]:
    """Leave out exact copies. Pixels are compared only where the headers agree."""
    by_header: dict[object, list[Frame]] = {}
    for frame in frames:
        by_header.setdefault(frame.signature(), []).append(frame)
    copies = set()
    for alike in by_header.values():
        by_content: dict[int, list[Frame]] = {}
        for frame in alike if len(alike) > 1 else ():
            earlier = by_content.setdefault(
                zlib.crc32(frame.image.data.read(frame.image.data.length // 2, 1 << 14)), []
            )
            if first := next((other for other in earlier if frame.same_as(other)), None):
                first.note_copy(frame)
                copies.add(frame)
            else:
                earlier.append(frame)
    return [frame for frame in frames if frame not in copies]


Listing = tuple[list[Contents], list[Frame | None]]


def _merged(listings: list[tuple[Contents, list[Frame | None]]], problems: Problems) -> list[Listing]:
    """A MITOCA that is repeated, in a copy or in each file of its volume, is one volume."""
    merged: dict[tuple[object, ...], Listing] = {}
    for table, frames in listings:
        key = (table.scene_id, table.look, table.volume, table.composite_id("VOLUME"), *table.ids)
        twins, known = merged.setdefault(key, ([], frames))
        if twins and not _same_corners(table, twins[0]):
            problems.add(
                table.file.path,
                f"{table.file.path}: MITOCA of volume {table.volume} has the IDs of that in {twins[0].file.path}, but other corners",
                rival=twins[0].file.path,
            )
        twins.append(table)
        twins.sort(key=lambda twin: twin.composite("VOLUME") is None)
        for entry, (first, second) in enumerate(
            zip(known, frames, strict=True) if known is not frames else ()
        ):
            if first and second and first is not second and not first.same_as(second):
                problems.add(second.file.path, _shared_id(first, second), rival=first.file.path)
            known[entry] = first or second
    return list(merged.values())


def _same_corners(first: Contents, second: Contents) -> bool:
    """To a metre, since copies may round them differently. Unknown corners agree with any."""
    known = np.isfinite((first.corners + second.corners).sum(axis=-1))
    return not known.any() or position.apart(first.corners[known], second.corners[known]) < 1


def _new_look(scene: Scene, number: int | None, sensor: Sensor) -> Look:
    scene.looks.append(Look(scene, number, sensor))
    return scene.looks[-1]


def _add_volume(look: Look, twins: list[Contents], frames: list[Frame | None], pool: _Pool) -> None:
    table = twins[0]
    volume = Volume(look, twins, table.sensor)
    look.volumes.append(volume)
    volume.components = [
        Component(i, frame, volume, n) for n, (i, frame) in enumerate(zip(table.ids, frames, strict=True))
    ]

    def composite(owner: str) -> Image | None:
        elsewhere = pool.composite_named(table.composite_id(owner), table.ids)
        for twin in twins:
            if image := _composite(twin, owner):
                return image if is_sound(image, twin.file, pool.problems) else None
        if elsewhere is None and table.record.number(f"{owner}_COMPOSITE_INDEX"):
            warn(
                f"{table.file.path}: MITOCA of volume {table.volume}: {owner}_COMPOSITE_INDEX points at no composite"
            )
        return elsewhere

    volume.composite = composite("VOLUME")
    volume._composite_file = pool.file_of(volume.composite, twins)
    marked = volume.composite and volume.composite.tre("ICHIPB") and volume.composite_id not in table.ids
    cut = not volume.composite and any(frame and frame.image.tre("ICHIPB") for frame in frames)
    volume.is_chip = bool(marked or cut or table.file.header["FTITLE"].endswith(CHIP_TITLE))
    image = composite("LOOK")
    if not look.composite and (image or not look.composite_id) and table.composite_id("LOOK"):
        look.composite, look.composite_id, look._stated_corners = (
            image,
            table.composite_id("LOOK"),
            table.look_corners,
        )
    elif not look.composite_id and "LOOK_CORNER_1" in table.record:
        look.composite, look._stated_corners = look.composite or image, table.look_corners
    if image and look.composite is image:
        look._composite_file = pool.file_of(image, twins)
    if not volume.is_chip:
        look.expected_volumes = look.expected_volumes or table.volumes_in_look


def _finish(scene: Scene, problems: Problems) -> None:
    scene._problems += problems
    for look in scene.looks:
        look.volumes.sort(key=lambda volume: (volume.number or 0, volume.is_chip))
        look.components = [component for volume in look.volumes for component in volume.components]
        scene.volumes += look.volumes
        scene.components += look.components
    for index, component in enumerate(scene.components):
        component._index = index
