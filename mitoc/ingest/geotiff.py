"""Take GeoTIFF frames into a build, as NITF frames."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.transform
import rasterio.warp
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader

from mitoc.errors import FormatError, MitocError, UnsupportedError, warn
from mitoc.geometry.agreement import nearest_corners
from mitoc.geometry.corners import CornerModel
from mitoc.geometry.earth import Array, Floats, Plane
from mitoc.geometry.models import Window
from mitoc.geometry.rpc import RpcModel
from mitoc.nitf import position
from mitoc.nitf.create import band_fields, new_image
from mitoc.nitf.file import NitfFile
from mitoc.nitf.headers import NITF21
from mitoc.nitf.marking import Marking, marking_in_tags
from mitoc.nitf.pixels.encode import Blocking, Encoded
from mitoc.nitf.pixels.gdal import GDAL_ERRORS, root_cause
from mitoc.nitf.pixels.layout import MAX_PIXELS, MAX_SIDE
from mitoc.nitf.reader import read_file
from mitoc.nitf.tre import Tre
from mitoc.nitf.tre.rpc import rpc_model, rpc_of_tags, rpc_record
from mitoc.nitf.writer import save, serialise
from mitoc.runtime.workers import Workers
from mitoc.scene.discovery import Found

_LETTERS = {ColorInterp.red: "R", ColorInterp.green: "G", ColorInterp.blue: "B"}
COMPOSITE_TAG = "MITOC_COMPOSITE"


def convert_tiffs(
    found: Found, scratch: Path, workers: Workers, *, refuse: bool, marking: Marking | None
) -> None:
    """Add a NITF copy of each GeoTIFF to `found`. The copies have blank IDs, for the build to fill in."""
    paths = [path for path in found.tiffs if not (len(found.files) and _is_composite(path))]
    if refuse and paths:
        raise UnsupportedError(
            f"{paths[0]}: a GeoTIFF has no image ID. Type D copies no frames, so it cannot point at it; use type C or E"
        )
    tasks = [(os.path.abspath(path), str(scratch / f"tiff{n}.ntf"), marking) for n, path in enumerate(paths)]
    for path, (_, copy, _), (fault, remark) in zip(
        paths, tasks, workers.run("Reading GeoTIFFs", _convert, tasks), strict=True
    ):
        if fault:
            found.problems.add(path, f"{path}: {fault}")
            continue
        if remark:
            warn(f"{path}: {remark}")
        file = read_file(copy)
        file.path = file.place = file.images[0].place = path
        found.add(file, pin=True)


@contextlib.contextmanager
def _opened(path: str) -> Iterator[Any]:
    warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module=__name__)
    with rasterio.Env(), DatasetReader(os.path.abspath(path), driver="GTiff") as source:
        yield source


def _is_composite(path: str) -> bool:
    with contextlib.suppress(*GDAL_ERRORS), _opened(path) as source:
        return COMPOSITE_TAG in source.tags()
    return False


def _convert(task: tuple[str, str, Marking | None]) -> tuple[str | None, str | None]:
    """Returns what is wrong with the file, or else anything that its user should know."""
    path, copy, stated = task
    try:
        with _opened(path) as source:
            rpc = _rpc(source)
            unused = not rpc and source.tags(ns="RPC")
            corners, misfit = (rpc[1], 0.0) if rpc else _corners(source)
            marking = marking_in_tags(source.tags()) or stated or Marking()
            file = NitfFile.new(NITF21, marking=marking)
            blocking, data, fields = _pixels(source)
            image = new_image(
                blocking,
                data,
                version=NITF21,
                image_id="",
                name="FRAME",
                time=_time(source),
                corners=corners,
                marking=marking,
                fields=fields,
            )
            image.tres += [rpc[0]] if rpc else []
            file.images, file.tres = [image], [] if rpc else [position.precise_corners_for("", corners)]
            save(serialise(file), copy)
    except GDAL_ERRORS as error:
        return f"cannot be read as a GeoTIFF: {root_cause(error)}", None
    except MitocError as error:
        return str(error), None
    if unused:
        return (
            None,
            "its RPC disagrees with its geotransform, as after orthorectification; the geotransform is used",
        )
    return None, f"four corners place it only to {misfit:.1f} pixels" if misfit > 0.5 else None


def _rpc(source: Any) -> tuple[Tre, Floats] | None:
    """The RPC in its tags or beside it, and the corners that gives at its usual height.

    An image that has been put on a map may still carry the RPC of its original, which is then wrong.
    """
    tags = source.tags(ns="RPC")
    if not tags:
        return None
    record = rpc_record(*rpc_of_tags(tags))
    model, window = rpc_model(record), Window(0, 0, source.height, source.width)
    rows, cols = window.corner_centres().T
    corners = np.column_stack(model.pixel_to_ground(rows, cols, model.usual_height))
    if source.crs and not source.transform.is_identity and _was_rectified(source, model, window):
        return None
    if not (CornerModel.fit(corners, window[2:]).valid and (np.abs(corners[:, 0]) <= 90).all()):
        raise FormatError("its RPC gives corners that are crossed, collapsed or off the globe")
    return Tre("RPC00B", bytes(record)), corners


def _was_rectified(source: Any, model: RpcModel, window: Window) -> bool:
    """A product that is only roughly on the map agrees with its RPC at some one height."""
    corners = _corners(source)[0]
    nearest = nearest_corners(model, window, corners, level=True)[0]
    pixels = np.column_stack(
        CornerModel.fit(corners, window[2:]).ground_to_pixel(lat=nearest[:, 0], lon=nearest[:, 1])
    )
    return not np.abs(pixels - window.corner_centres()).max() < 2 + 0.01 * max(window[2:])


def _corners(source: Any) -> tuple[Floats, float]:
    """The corners, and by how many pixels a map through them misses the file's own georeference."""
    window = Window(0, 0, source.height, source.width)
    points, crs = source.gcps
    if source.crs and not source.transform.is_identity:
        pixels = np.concatenate(
            [window.corner_centres(), window.edge(2), [[source.height / 2, source.width / 2]]]
        )
        lon, lat = rasterio.warp.transform(
            source.crs, "EPSG:4326", *rasterio.transform.xy(source.transform, *pixels.T, offset="ul")
        )
        corners = np.column_stack([lat, lon])[:4]
    elif crs and len(points) >= 3:
        from skimage.transform import estimate_transform

        pixels = np.array([(point.row, point.col) for point in points])
        lon, lat = rasterio.warp.transform(crs, "EPSG:4326", [p.x for p in points], [p.y for p in points])
        plane = Plane.around(lat=lat, lon=lon)
        fit = estimate_transform(
            "projective" if len(points) > 3 else "affine", pixels, plane.ground_to_plane(lat=lat, lon=lon)
        )
        corners = (
            np.column_stack(plane.plane_to_ground(fit(window.corner_centres())))
            if fit
            else np.full((4, 2), np.nan)
        )
    else:
        raise FormatError("is a TIFF with no RPC, and no geotransform or control points in a known CRS")
    corners[:, 1] -= 360 * np.round(corners[:, 1] / 360)
    model = CornerModel.fit(corners, window[2:])
    if not (model.valid and (np.abs(corners[:, 0]) <= 90).all()):
        raise FormatError("its georeference gives corners that are crossed, collapsed or off the globe")
    return corners, float(
        np.abs(np.column_stack(model.ground_to_pixel(lat=lat, lon=np.array(lon))) - pixels).max()
    )


def _pixels(source: Any) -> tuple[Blocking, Encoded, dict[str, Any]]:
    bands = [
        i for i, colour in zip(source.indexes, source.colorinterp, strict=True) if colour != ColorInterp.alpha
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


def _time(source: Any) -> datetime | None:
    try:
        return datetime.strptime(source.tags().get("TIFFTAG_DATETIME", ""), "%Y:%m:%d %H:%M:%S").replace(
            tzinfo=UTC
        )
    except ValueError:
        return None
