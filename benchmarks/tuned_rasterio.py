"""The peer to beat: averaged reduced reads on two threads, then one reproject a frame.

python benchmarks/tuned_rasterio.py FOLDER OUTPUT.tif DSR
"""

import math
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.transform import Affine
from rasterio.warp import Resampling, reproject


def main(folder: str, output: str, dsr: float) -> None:
    def reduced(path: Path) -> tuple[Any, Affine]:
        with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"), rasterio.open(path) as source:
            rows, cols = round(source.height / dsr), round(source.width / dsr)
            pixels = source.read(out_shape=(source.count, rows, cols), resampling=Resampling.average)
            return pixels, source.transform * Affine.scale(source.width / cols, source.height / rows)

    with ThreadPoolExecutor(2) as pool:
        frames = list(pool.map(reduced, sorted(Path(folder).glob("*.ntf"))))
    quads = np.array([[t * (x, y) for x in (0, p.shape[2]) for y in (0, p.shape[1])] for p, t in frames])
    (west, south), (east, north) = quads.min(axis=(0, 1)), quads.max(axis=(0, 1))
    squeeze = math.cos(math.radians((south + north) / 2))
    step = math.sqrt(abs(frames[0][1].determinant) * squeeze)
    grid = Affine(step / squeeze, 0, west, 0, -step, north)
    shape = (len(frames[0][0]), math.ceil((north - south) / step), math.ceil((east - west) * squeeze / step))
    mosaic, crs = np.zeros(shape, frames[0][0].dtype), rasterio.CRS.from_epsg(4326)
    with rasterio.Env():
        for (pixels, transform), quad in zip(frames, quads, strict=True):
            corners = np.array([~grid * tuple(point) for point in quad])
            (left, top), (right, bottom) = (
                corners.min(axis=0).astype(int),
                np.ceil(corners.max(axis=0)).astype(int),
            )
            view = mosaic[:, top:bottom, left:right]
            patch = np.zeros(view.shape, view.dtype)
            place = {"src_transform": transform, "dst_transform": grid * Affine.translation(left, top)}
            reproject(pixels, patch, src_crs=crs, dst_crs=crs, resampling=Resampling.bilinear, **place)
            np.copyto(view, patch, where=patch > 0)
    with rasterio.open(
        output, "w", "GTiff", shape[2], shape[1], shape[0], crs, grid, mosaic.dtype, nodata=0
    ) as target:
        target.write(mosaic)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]))
