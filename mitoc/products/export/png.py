"""A composite as a picture."""

import struct
import zlib
from pathlib import Path

import cv2
import numpy as np

from mitoc.errors import LimitError, note
from mitoc.geometry.earth import Array
from mitoc.geometry.grid import Grid
from mitoc.mosaic.display import VOLUME_COLOURS, Stretch, draw_marking, encode_png
from mitoc.mosaic.samples import display_bands
from mitoc.nitf.image import Image
from mitoc.nitf.marking import Marking
from mitoc.scene.table import Entry

MAX_PIXELS = 200_000_000
_SUBPIXEL = 4


def check_size(path: Path, grid: Grid) -> None:
    if grid.rows * grid.cols > MAX_PIXELS:
        raise LimitError(
            f"{path}: {grid.rows:,} by {grid.cols:,} pixels is beyond the {MAX_PIXELS:,} of a PNG; give a larger --dsr, or write .tif"
        )


def write_png(image: Image, grid: Grid, path: Path, outlined: list[Entry], *, in_order: bool) -> None:
    """With `in_order`, the user chose the bands, and the first three are red, green and blue."""
    count = image.layout.bands
    bands = ([1, 2, 3] if count >= 3 else [1]) if in_order else display_bands(image)
    if len(bands) < count:
        note(
            f"{path.name}: of the composite's {count} bands, it shows {', '.join(map(str, bands))}; --bands picks others"
        )
    values, valid = image.read_with_mask(bands=bands)
    covered = np.ones(values.shape[1:], bool) if valid is None else valid
    picture = Stretch.of(values, covered).to_rgba(values, covered)
    for component in outlined:
        lat, lon = component.outline()
        row, col = grid.model.ground_to_pixel(lat=lat, lon=lon)
        ring = (
            np.rint((np.column_stack([col, row]) - 0.5) * (1 << _SUBPIXEL)).clip(-1e9, 1e9).astype(np.int32)
        )
        colour = VOLUME_COLOURS[((component.volume.number or 1) - 1) % len(VOLUME_COLOURS)]
        cv2.polylines(
            picture, [ring], True, (*colour, 255), max(1, max(covered.shape) // 1500), cv2.LINE_AA, _SUBPIXEL
        )
    path.write_bytes(marked_png(picture, image.marking))


def marked_png(picture: Array, marking: Marking) -> bytes:
    """The marking goes in a text chunk; anything but plain unclassified is also drawn on."""
    draw_marking(picture, marking)
    data, text = encode_png(picture), b"tEXtWarning\0" + str(marking).encode("latin-1", "replace")
    chunk = struct.pack(">I", len(text) - 4) + text + struct.pack(">I", zlib.crc32(text))
    after_header = 33
    return data[:after_header] + chunk + data[after_header:]
