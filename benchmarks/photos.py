"""A flight of 12-megapixel photographs, and the peers that are timed on it.

python -m benchmarks.photos floor|colmap|colmap-spatial PHOTOS WORK
"""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np


def make(folder: Path, count: int) -> None:
    """Strips of 25 at 100 m over flat ground, with overlaps of 70% and 60%. The tags are 1 m and 3 degrees out."""
    from PIL import Image
    from PIL.TiffImagePlugin import IFDRational

    random, along = np.random.default_rng(1), min(25, round(count**0.5 * 1.3))
    ground = np.full((8000, 12000), 128, np.uint8)
    for step in (128, 32, 12, 4):
        layer = random.integers(-28, 28, (8000 // step, 12000 // step)).astype(np.int16)
        ground = cv2.add(
            ground, cv2.resize(layer, (12000, 8000), interpolation=cv2.INTER_CUBIC), dtype=cv2.CV_8U
        )
    grain = random.normal(0, 7, (3000, 4000, 3)).astype(np.int8)

    def shoot(number: int) -> None:
        (line, step), error = divmod(number, along), np.random.default_rng(number).normal(size=5)
        east, north, yaw = (
            110 + 53 * line,
            100 + 30 * (along - 1 - step if line % 2 else step),
            180 * (line % 2) + 2 * error[0],
        )
        matrix = cv2.getRotationMatrix2D((1999.5, 1499.5), -yaw, 100 / 3000 / 0.125)
        matrix[:, 2] += (east / 0.125 - 1999.5, 8000 - north / 0.125 - 1499.5)
        grey = cv2.warpAffine(ground, matrix, (4000, 3000), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
        tags, place = Image.Exif(), (46.2 + (north + error[1]) / 111_150, 7.4 + (east + error[2]) / 77_180)
        lat, lon = (
            (IFDRational(round(value * 1e7), 10**7), IFDRational(0), IFDRational(0)) for value in place
        )
        tags.update({0x10F: "DJI", 0x110: "FC1"})
        tags[0x8769] = {0xA405: 26, 0x9003: f"2026:03:14 10:{number // 30:02d}:{number % 30 * 2:02d}"}
        tags[0x8825] = {1: "N", 2: lat, 3: "E", 4: lon, 6: IFDRational(600)}
        angles = (
            f'd:GimbalYawDegree="{yaw + 3 * error[3]}" d:GimbalPitchDegree="-90" d:RelativeAltitude="100"'
        )
        packet = f'<x xmlns:d="http://www.dji.com/drone-dji/1.0/" {angles}/>'.encode()
        pixels = cv2.add(cv2.merge([grey] * 3), grain, dtype=cv2.CV_8U)
        Image.fromarray(pixels).save(
            folder / f"{number:04d}.jpg", quality=88, subsampling=1, exif=tags, xmp=packet
        )

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(shoot, range(count)))


def floor(photos: Path, work: Path) -> None:
    """Decode each at one eighth, and copy it."""

    def one(path: Path) -> None:
        cv2.imread(str(path), cv2.IMREAD_REDUCED_COLOR_8)
        shutil.copyfile(path, work / path.name)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(one, sorted(photos.iterdir())))


def colmap(photos: Path, work: Path, *, spatial: bool = False) -> None:
    import pycolmap

    pycolmap.logging.minloglevel = 2
    pycolmap.extract_features(work / "colmap.db", photos)
    (pycolmap.match_spatial if spatial else pycolmap.match_exhaustive)(work / "colmap.db")
    pycolmap.incremental_mapping(work / "colmap.db", photos, work)


if __name__ == "__main__":
    folders = Path(sys.argv[2]), Path(sys.argv[3])
    if sys.argv[1] == "floor":
        floor(*folders)
    else:
        colmap(*folders, spatial=sys.argv[1] == "colmap-spatial")
