"""Frames: the image segments that make one component."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from mitoc.errors import FormatError, MitocError, warn
from mitoc.nitf import tactical
from mitoc.nitf.file import NitfFile
from mitoc.nitf.image import COMPOSITE_NAME, Image
from mitoc.nitf.tre import Tre
from mitoc.scene.problems import Problems
from mitoc.terrain.stored import ELEVATION_NAME

CUBE_NAMES = ("HYPERSPECT", "HYPERPECT")
COMPANION_NAMES = ("QUICK_LOOK", "PIX_LATLON", "PIX_HEIGHT", "BADPIXMAP", "NESR_DATA")
_CHECKED_TRES = ("ACFTB", "AIMIDB")


class Sensor(NamedTuple):
    """SENSOR_ID, SENSOR_ID_TYPE and MPLAN; blank where unknown."""

    id: str = ""
    type: str = ""
    mode: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, [self.id, self.type, self.mode and f"mode {self.mode}"]))


@dataclass(eq=False, slots=True)
class Frame:
    """A component's image, in its file."""

    file: NitfFile
    image: Image
    segment: int
    """Its place in `file.images`."""
    image_id: str
    companions: list[Image] = field(default_factory=list)
    """The other segments of a hyperspectral product."""
    overview: Image | None = None
    """The reduced half of a type B pair."""
    alone: bool = True
    """Whether it is the only frame in its file."""

    @property
    def images(self) -> list[Image]:
        """The image and its companions, in file order."""
        return (
            sorted([self.image, *self.companions], key=self.file.images.index)
            if self.companions
            else [self.image]
        )

    def companion(self, name: str) -> Image | None:
        return next((image for image in self.companions if image.name == name), None)

    @property
    def is_cube(self) -> bool:
        return self.image.name in CUBE_NAMES or self.image.header["ICAT"] == "HS"

    @property
    def sensor(self) -> Sensor | None:
        tre = self.image.tre("ACFTB")
        return _sensor(tre) if tre else None

    @property
    def pixel_format(self) -> tuple[object, ...]:
        """Equal for frames whose pixels can share a composite."""
        layout, bands = self.image.layout, self.image.header.groups("BANDS")
        size = layout.bits if layout.bits == 1 else max(8, 1 << (layout.bits - 1).bit_length())
        return layout.bands, layout.value_type, size, bands[0].values["NLUTS"]

    def same_as(self, other: "Frame") -> bool:
        """Whether the other is a copy of this frame, wherever it sits in its file."""
        return self.signature() == other.signature() and self.image.data.same_as(other.image.data)

    def signature(self) -> tuple[object, ...]:
        names = ("NROWS", "NCOLS", "NBPP", "IC", "IGEOLO", "IMAG")
        described = tuple(self.image.header.get(name) for name in names)
        tres = tuple((tre.tag, tre.data) for tre in self.image.tres)
        return self.image_id, self.image.data.length, self.image.marking, described, tres


def frames_in(file: NitfFile, composites: list[Image], problems: Problems) -> list[Frame]:
    """Group a file's images into frames, leaving out its composites, its ground, and any image that is broken."""
    frames, companions = [], []
    for index, image in enumerate(file.images):
        if image in composites or not is_sound(image, file, problems) or is_elevation(image):
            continue
        if len(file.images) > 1 and image.name in COMPANION_NAMES:
            companions.append((index, image))
        else:
            frames.append(Frame(file, image, index, image.image_id))
            _check_tres(image)
    if len(file.images) == 1:
        return frames
    cubes = [frame for frame in frames if frame.is_cube] or list(frames)
    for index, image in companions:
        owners = [cube for cube in cubes if cube.image_id == image.image_id] or (
            cubes if len(cubes) == 1 else []
        )
        if owners:
            min(owners, key=lambda owner: abs(owner.segment - index)).companions.append(image)
        else:
            frames.append(Frame(file, image, index, image.image_id))
    frames = without_overviews(frames)
    for frame in frames:
        frame.alone = len(frames) == 1
    return frames


def without_overviews(frames: list[Frame]) -> list[Frame]:
    """Where images share an ID and IMAG tells them apart, the least reduced is the frame."""
    by_id: dict[str, list[Frame]] = {}
    for frame in frames:
        by_id.setdefault(frame.image_id, []).append(frame)
    reduced = set()
    for image_id, group in by_id.items():
        if image_id and len(group) > 1:
            full = min(group, key=lambda frame: frame.image.reduction)
            for frame in group:
                if frame.image.reduction > full.image.reduction:
                    full.overview = full.overview or frame.image
                    reduced.add(frame)
    return [frame for frame in frames if frame not in reduced]


def is_elevation(image: Image) -> bool:
    """Whether it is the ground that a product carries."""
    return image.name == ELEVATION_NAME and image.tre("MTCDEM") is not None


def is_composite(frame: Frame) -> bool:
    """Whether an image that no MITOCA points at says that it is a composite."""
    if frame.image.name == COMPOSITE_NAME and frame.file.header["OSTAID"] == "mitoc":
        return True
    return tactical.replay(frame.image_id) in (tactical.LOOK_COMPOSITE, tactical.VOLUME_COMPOSITE)


def carried_tres(file: NitfFile) -> list[Tre]:
    """The TREs of a file header that go into products. The rest are made afresh."""
    return [tre for tre in file.tres if tre.tag not in ("MITOCA", "MTCGEO", "MTCPRD")]


def is_sound(image: Image, file: NitfFile, problems: Problems) -> bool:
    try:
        _ = image.layout
    except MitocError as error:
        problems.add(file.path, str(error))
        return False
    return True


def _check_tres(image: Image) -> None:
    for tre in image.tres:
        if tre.tag in _CHECKED_TRES:
            for complaint in _complaints(tre):
                warn(f"{image.place}: {complaint}")


@lru_cache(maxsize=64)
def _complaints(tre: Tre) -> list[str]:
    try:
        faults = tre.fields().faults()
    except FormatError as error:
        return [f"{error}; the TRE is not used"]
    return [
        f"{tre.tag}: {f.field} is {f.found!r}, not {f.expected}"
        for f in faults
        if f.kind in ("value", "characters")
    ]


@lru_cache(maxsize=64)
def _sensor(tre: Tre) -> Sensor | None:
    try:
        record = tre.fields()
    except FormatError:
        return None
    return Sensor(record["SENSOR_ID"].strip(), record["SENSOR_ID_TYPE"].strip(), record["MPLAN"].strip())
