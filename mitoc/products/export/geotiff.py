"""A composite as a cloud-optimised GeoTIFF."""

from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import rasterio.warp
from rasterio.transform import Affine

from mitoc.geometry.earth import Plane, wrap
from mitoc.geometry.grid import Grid
from mitoc.ingest.geotiff import COMPOSITE_TAG
from mitoc.mosaic.store import RasterStore
from mitoc.nitf.image import Image
from mitoc.nitf.marking import MARKING_TAG
from mitoc.nitf.pixels.gdal import GDAL_ERRORS, root_cause


def write_geotiff(image: Image, store: RasterStore, grid: Grid, path: Path, scratch: Path) -> None:
    bands, rows, cols = image.shape
    crs, transform = _georeference(grid)
    colour = (
        {"photometric": "RGB"}
        if image.header["IREP"] == "RGB" and bands == 3
        else {"photometric": "MINISBLACK"}
    )
    profile = {
        "height": rows,
        "width": cols,
        "count": bands,
        "dtype": image.layout.dtype,
        "nodata": None if store.has_zeros else 0,  # for programs that read no mask
        **colour,
    }
    plain = scratch / "plain.tif"
    try:
        with rasterio.Env(
            GDAL_CACHEMAX=64 << 20,
            CPL_TMPDIR=str(scratch),
            GDAL_TIFF_INTERNAL_MASK="YES",
            GDAL_NUM_THREADS="ALL_CPUS",
            COG_TMP_COMPRESSION="NONE",
        ):
            with rasterio.open(
                plain,
                "w",
                driver="GTiff",
                crs=crs,
                transform=transform,
                tiled=True,
                bigtiff="IF_SAFER",
                **profile,
            ) as tiff:
                marks = {MARKING_TAG + name: value for name, value in image.marking.fields}
                tiff.update_tags(
                    **{COMPOSITE_TAG: image.image_id, "TIFFTAG_IMAGEDESCRIPTION": str(image.marking)}, **marks
                )
                for part in image.window.tiles(1024, 1024):
                    window = ((part.row, part.row + part.rows), (part.col, part.col + part.cols))
                    tiff.write(image.read(part), window=window)
                    tiff.write_mask(store.covered(part), window=window)
            options = {
                "compress": "DEFLATE",
                "level": 1,
                "predictor": "YES",
                "resampling": "AVERAGE",
                "num_threads": "ALL_CPUS",
            }
            rasterio.shutil.copy(plain, path, driver="COG", bigtiff="IF_SAFER", **options)
            # GDAL does not always raise when the disk fills, so what it wrote is read back.
            with rasterio.open(path) as written:
                for part in image.window.tiles(1024, 1024):
                    stored = written.read(
                        window=((part.row, part.row + part.rows), (part.col, part.col + part.cols))
                    )
                    if not np.array_equal(stored, image.read(part)):
                        raise OSError(
                            "the GeoTIFF does not read back as it was written; the disk may be full"
                        )
    except GDAL_ERRORS as error:
        raise OSError(root_cause(error)) from error


def _georeference(grid: Grid) -> tuple[Any, Affine]:
    lat, lon = grid.corners.T
    if np.isnan(grid.model.meridian):  # near a pole, the grid lies in a tangent plane
        plane = Plane.around(lat=lat, lon=lon)
        crs = f"+proj=ortho +lat_0={plane.lat:.9f} +lon_0={plane.lon:.9f} +datum=WGS84 +units=m"
        x, y = rasterio.warp.transform("EPSG:4326", crs, lon, lat)
    else:
        crs, x, y = "EPSG:4326", lon[0] + wrap(lon - lon[0]), lat
    across = np.array([x[1] - x[0], y[1] - y[0]]) / (grid.cols - 1)
    down = np.array([x[3] - x[0], y[3] - y[0]]) / (grid.rows - 1)
    origin = np.array([x[0], y[0]]) - (across + down) / 2
    return crs, Affine(across[0], down[0], origin[0], across[1], down[1], origin[1])
