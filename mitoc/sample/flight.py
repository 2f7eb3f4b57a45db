"""Two passes over the made-up landscape, as type A frames with Tactical Image IDs."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import cv2
import numpy as np

from mitoc.geometry.earth import Array, Plane
from mitoc.geometry.homography import UNIT_SQUARE, quad_to_quad
from mitoc.geometry.models import Window
from mitoc.nitf.create import band_fields, new_image
from mitoc.nitf.data import Bytes
from mitoc.nitf.file import NitfFile
from mitoc.nitf.headers import NITF21
from mitoc.nitf.marking import Marking
from mitoc.nitf.pixels.encode import Blocking
from mitoc.nitf.tre import Tre
from mitoc.sample import landscape

LAT, LON = 47.2, 2.4
"""The middle of the landscape."""
VILLAGE = {"lat": 47.2009, "lon": 2.3990}
_START = datetime(2025, 6, 14, 10, 15, tzinfo=UTC)
_ROOT = "14JUN25A10100007ZZ"


class _Pass(NamedTuple):
    sensor: str
    sensor_type: str
    shape: tuple[int, int]
    pixel: float
    lines: int
    frames: int
    spacing: tuple[float, float]
    """Metres between lines, and between frames along a line."""
    minutes: int
    gaps: frozenset[tuple[int, int]] = frozenset()


_PASSES = (
    _Pass("CAM1", "VHFR", (480, 640), 0.4, 4, 7, (195, 152), 0, frozenset({(2, 5)})),
    _Pass("THERM1", "IMFR", (200, 256), 1.4, 3, 4, (230, 230), 20),
)


def frames(seed: int = 1) -> Iterator[NitfFile]:
    """A colour pass with one frame missed, which leaves a void; then a thermal pass."""
    ground, random = landscape.paint(seed), np.random.default_rng(seed)
    heat = cv2.GaussianBlur(cv2.transform(ground, np.array([[1.5, -0.9, 0.5]])), (0, 0), 1.5)
    plane, number = Plane(lat=LAT, lon=LON), 0
    for flown in _PASSES:
        for line in range(flown.lines):
            for step in range(flown.frames):
                if (line, step) in flown.gaps:
                    continue
                number += 1
                way = 1 - 2 * (line % 2)
                centre = (
                    np.array([way * (step - (flown.frames - 1) / 2), (flown.lines - 1) / 2 - line])
                    * flown.spacing[::-1]
                )
                crab = np.radians(7 * way + random.normal(0, 1.5))
                ahead = way * np.array([np.cos(crab), np.sin(crab)])
                offsets = (UNIT_SQUARE - 0.5) * (np.array(flown.shape) - 1) * flown.pixel
                metres = (
                    centre
                    - offsets[:, :1] * ahead
                    + offsets[:, 1:] * (ahead[1], -ahead[0])
                    + random.normal(0, 1.5, (4, 2))
                )
                corners = np.column_stack(plane.plane_to_ground(metres)).round(6)
                pixels = _photograph(ground if flown is _PASSES[0] else heat, plane, corners, flown.shape)
                time = _START + timedelta(minutes=flown.minutes + line, seconds=4 * step)
                yield _frame(
                    cv2.convertScaleAbs(pixels, alpha=random.uniform(0.97, 1.03)),
                    corners,
                    number,
                    time,
                    flown,
                )


def _photograph(ground: Array, plane: Plane, corners: Array, shape: tuple[int, int]) -> Array:
    metres = plane.ground_to_plane(lat=corners[:, 0], lon=corners[:, 1])
    there = metres * (1, -1) / landscape.PIXEL + (landscape.COLS / 2, landscape.ROWS / 2)
    matrix = quad_to_quad(Window(0, 0, *shape).corner_centres()[:, ::-1] - 0.5, there - 0.5)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(ground, matrix, shape[::-1], flags=flags, borderMode=cv2.BORDER_REFLECT)


def _frame(pixels: Array, corners: Array, number: int, time: datetime, flown: _Pass) -> NitfFile:
    colour = pixels.ndim == 3
    blocking = Blocking((3 if colour else 1, *flown.shape), pixels.dtype)
    if colour:
        data = cv2.imencode(".jpg", pixels[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
        bands = band_fields([{"IREPBAND": name} for name in ("Y", "Cb", "Cr")])
        fields = {"IC": "C3", "COMRAT": "00.0", "IMODE": "P", "IREP": "YCbCr601", **bands}
    else:
        data, fields = blocking.encode(pixels[None]), {"ICAT": "IR"}
    image_id = f"{_ROOT}{number:06d}ZZ000001{int(time.timestamp()):08X}"
    image = new_image(
        blocking,
        Bytes(data),
        version=NITF21,
        image_id=image_id,
        name="FRAME",
        time=time,
        corners=corners,
        marking=Marking(),
        fields=fields,
    )
    sensor = {"SENSOR_ID": flown.sensor, "SENSOR_ID_TYPE": flown.sensor_type, "MPLAN": 21}
    image.tres.append(Tre.build("ACFTB", AC_MSN_ID="DEMO FLIGHT", SCNUM=7, PDATE=f"{time:%Y%m%d}", **sensor))
    file = NitfFile.new(title=image_id)
    file.images = [image]
    return file
