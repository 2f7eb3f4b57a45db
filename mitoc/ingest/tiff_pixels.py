"""The pixels of a TIFF, as the data of an uncompressed NITF image."""

import contextlib
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import rasterio
import rasterio.transform
import rasterio.warp
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader

from mitoc.errors import FormatError, UnsupportedError
from mitoc.geometry.earth import Array
from mitoc.geometry.models import Window
from mitoc.nitf.create import band_fields
from mitoc.nitf.pixels.encode import Blocking, Encoded
from mitoc.nitf.pixels.gdal import GDAL_ERRORS, root_cause
from mitoc.nitf.pixels.layout import MAX_PIXELS, MAX_SIDE

_LETTERS = {ColorInterp.red: "R", ColorInterp.green: "G", ColorInterp.blue: "B"}


@contextlib.contextmanager
def opened_tiff(location: str) -> Iterator[Any]:
    warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module=__name__)
    try:
        with rasterio.Env(), DatasetReader(location, driver="GTiff") as source:
            yield source
    except (*GDAL_ERRORS, UnicodeError) as error:
        raise FormatError(f"cannot be read as a GeoTIFF: {root_cause(error)}") from None


def pixels_of(source: Any, *, exact: bool) -> tuple[Blocking, Encoded, dict[str, Any]]:
    """With `exact`, alpha is a band like any other, and no value changes for a mask's sake."""
    bands = [
        i
        for i, colour in zip(source.indexes, source.colorinterp, strict=True)
        if exact or colour != ColorInterp.alpha
    ] or [1]
    dtype = np.dtype("c8" if source.dtypes[0] == "complex_int16" else source.dtypes[0])
    if dtype.itemsize > 8:
        raise UnsupportedError(f"NITF cannot hold its pixel type, {dtype}")
    size = source.height * source.width
    if (
        max(source.shape) > MAX_SIDE
        or size > MAX_PIXELS
        or size * len(bands) * dtype.itemsize > 9_990_000_000
    ):
        raise UnsupportedError(
            f"its {source.height:,} by {source.width:,} pixels are beyond the 10 GB of one NITF image"
        )
    flags = source.mask_flag_enums[bands[0] - 1]
    flags = [MaskFlags.all_valid] if exact and MaskFlags.nodata not in flags else flags
    palette = _palette(source, dtype)
    by_mask = MaskFlags.all_valid not in flags and MaskFlags.nodata not in flags
    if palette is not None and (by_mask or dtype != np.uint8):  # no index is free to mark voids, or too many
        blocking = Blocking(
            (3, source.height, source.width), palette.dtype, masked=MaskFlags.all_valid not in flags
        )
        table = blocking.zero_pad_table() if blocking.masked else b""
        return blocking, Encoded(blocking, partial(_read, source, bands, blocking.masked, palette), table), {}
    blocking = Blocking(
        (len(bands), source.height, source.width), dtype, masked=MaskFlags.all_valid not in flags
    )
    table = b""
    if MaskFlags.nodata in flags and source.nodata:
        table = blocking.pad_table(np.array(source.nodata, dtype.newbyteorder(">")).tobytes(), blocking.bits)
    elif blocking.masked:
        table = blocking.zero_pad_table()
    fields: dict[str, Any] = {}
    letters = [_LETTERS.get(source.colorinterp[band - 1], "") for band in bands]
    if palette is not None:
        lut = {"IREPBAND": "LU", "NLUTS": 3, "NELUT": 256, "LUTD": palette.tobytes()}
        fields = {"IREP": "RGB/LUT", **band_fields([lut])}
    elif sorted(filter(None, letters)) == sorted("RGB") and letters != list("RGB"):
        fields = {"IREP": "MULTI", **band_fields([{"IREPBAND": letter} for letter in letters])}
    return blocking, Encoded(blocking, partial(_read, source, bands, by_mask, None), table), fields


def _palette(source: Any, dtype: np.dtype) -> Array | None:
    """(3, entries)."""
    if source.colorinterp[0] != ColorInterp.palette or dtype not in (np.uint8, np.uint16):
        return None
    colours = source.colormap(1)
    return np.array([colours.get(index, (0, 0, 0))[:3] for index in range(256**dtype.itemsize)], np.uint8).T


def _read(source: Any, bands: list[int], by_mask: bool, palette: Array | None, part: Window) -> Array:
    window = ((part.row, part.row + part.rows), (part.col, part.col + part.cols))
    pixels = source.read(bands, window=window)
    pixels = pixels if palette is None else palette[:, pixels[0]]
    if by_mask:  # NITF marks voids by a value, so the rare pixel that is 0 in every band becomes 1
        pixels[:, (pixels == 0).all(axis=0)] = np.finfo(pixels.dtype).tiny if pixels.dtype.kind in "fc" else 1
        pixels[:, source.read_masks(bands[0], window=window) == 0] = 0
    return pixels  # type: ignore[no-any-return]
