"""A list of targets, and the peer that crops them: it opens each frame once, on two threads, and writes GeoTIFF windows.

python -m benchmarks.targets list FRAMES COUNT FILE
python -m benchmarks.targets crop FRAMES FILE OUTPUT
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

SIZE = 256


def make_list(frames: Path, count: int, path: Path) -> None:
    """Each lies in a frame, so there are no misses."""
    import mitoc

    random, components = np.random.default_rng(1), mitoc.open(frames).components
    places = (
        components[at].pixel_to_ground(*random.uniform(0, components[at].shape[1:]))
        for at in random.integers(0, len(components), count)
    )
    path.write_text(
        "name,lat,lon\n" + "".join(f"T{n},{lat:.7f},{lon:.7f}\n" for n, (lat, lon) in enumerate(places))
    )


def crop(frames: Path, targets: Path, output: Path) -> None:
    lat, lon = np.loadtxt(targets, delimiter=",", skiprows=1, usecols=(1, 2)).T

    def one(path: Path) -> None:
        with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"), rasterio.open(path) as source:
            col, row = ~source.transform * (lon, lat)
            for at in np.flatnonzero((row >= 0) & (col >= 0) & (row < source.height) & (col < source.width)):
                window = Window(int(col[at]) - SIZE // 2, int(row[at]) - SIZE // 2, SIZE, SIZE).crop(
                    *source.shape
                )
                pixels, place = source.read(window=window), source.window_transform(window)
                with rasterio.open(
                    output / f"{at}-{path.stem}.tif",
                    "w",
                    "GTiff",
                    *pixels.shape[::-1],
                    source.crs,
                    place,
                    pixels.dtype,
                ) as target:
                    target.write(pixels)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(one, sorted(frames.glob("*.ntf"))))


if __name__ == "__main__":
    if sys.argv[1] == "list":
        make_list(Path(sys.argv[2]), int(sys.argv[3]), Path(sys.argv[4]))
    else:
        crop(*map(Path, sys.argv[2:]))
