"""JPEGs with the tags of real makes."""

import cv2
import numpy as np
from PIL import Image
from PIL.TiffImagePlugin import IFDRational
from scipy.interpolate import RectBivariateSpline

from tests.support.hills import Pinhole

GEOID = 51.39
"""Metres at the ground's origin, as PROJ gives it."""
SPACES = {
    "drone-dji": "http://www.dji.com/drone-dji/1.0/",
    "Camera": "http://pix4d.com/camera/1.0/",
    "sensefly": "http://ns.sensefly.com/sensefly/1.0/",
}


def level(east, north):
    return 900 + 0 * east


def xmp(tags, *, elements=False):
    spaces = " ".join(f"xmlns:{prefix}='{space}'" for prefix, space in SPACES.items())
    inside = "".join(f"<{name}>{value}</{name}>" for name, value in tags.items()) if elements else ""
    beside = "" if elements else " ".join(f'{name}="{value}"' for name, value in tags.items())
    return (
        "<?xpacket begin='\ufeff'?><x:xmpmeta xmlns:x='adobe:ns:meta/'><rdf:RDF xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#'>"
        f"<rdf:Description {spaces} {beside}>{inside}</rdf:Description></rdf:RDF></x:xmpmeta><?xpacket end='w'?>"
    ).encode()


def dji(camera, relative=True, yaw_error=0):
    yaw, pitch, roll = camera.angles
    angles = {"GimbalYawDegree": yaw + yaw_error, "GimbalPitchDegree": pitch, "GimbalRollDegree": roll}
    height = {"RelativeAltitude": camera.place[2] - 900} if relative else {}
    return xmp({f"drone-dji:{name}": f"{value:+.2f}" for name, value in (angles | height).items()})


def save_photo(path, camera, packet=None, pixels=None, *, place=None, first=None, exif=None, **options):
    """Its tags describe a picture ten times as large. `first` and `exif` change those directories; `place` may be ()."""
    (rows, cols), tags = camera.shape, Image.Exif()
    tags.update({0x10F: "DJI", 0x110: "FC1"} | (first or {}))
    lens = {
        0x920A: IFDRational(5),
        0xA20E: IFDRational(round(camera.focal * 2000), 1000),
        0xA210: 4,
        0xA002: 10 * cols,
        0xA003: 10 * rows,
    }
    tags[0x8769] = {
        tag: value
        for tag, value in (lens | {0x9003: "2026:03:14 10:15:00"} | (exif or {})).items()
        if value is not None
    }
    if place := camera.place if place is None else place:
        lat, lon = (
            (IFDRational(round(abs(value) * 1e7), 10**7), IFDRational(0), IFDRational(0))
            for value in place[:2]
        )
        altitude = IFDRational(round((place[2] - GEOID) * 100), 100)
        tags[0x8825] = {1: "NS"[place[0] < 0], 2: lat, 3: "EW"[place[1] < 0], 4: lon, 5: b"\0", 6: altitude}
    pixels = np.full((rows, cols, 3), 90, "u1") if pixels is None else pixels
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(
        path, exif=tags.tobytes(), xmp=dji(camera) if packet is None else packet, **options
    )
    return path


def slope(east, north):
    return 900 + 0.12 * east + 5 * np.sin(north / 45)


def save_card(folder, count=4):
    """The first photographs of the survey."""
    return [
        save_photo(folder / f"{n}.jpg", camera, pixels=pixels)
        for n, (camera, pixels) in zip(range(count), survey(), strict=False)
    ]


def survey(seed=1, terrain=slope):
    """Three strips of five frames over speckled ground, as (camera, pixels). The cameras lean a little."""
    random = np.random.default_rng(seed)
    layers = (
        cv2.resize(random.normal(size=(size, size)), (1600, 1600), interpolation=cv2.INTER_CUBIC)
        for size in (60, 200, 500)
    )
    texture = np.clip(128 + 25 * sum(layers), 0, 255).astype("u1")
    for line, step in np.ndindex(3, 5):
        way = 1 - 2 * (line % 2)
        angles = (90 - 90 * way + random.normal(0, 3), -88 + random.normal(0, 1.5), random.normal(0, 2))
        camera = Pinhole(
            45 * (line - 1), 28 * way * (step - 2), 1000 + random.normal(0, 1), angles, (300, 400), 340
        )
        rows, cols = (np.linspace(0, side, 21) for side in camera.shape)
        places = (
            RectBivariateSpline(rows, cols, each)(np.arange(300) + 0.5, np.arange(400) + 0.5)
            for each in camera.metres(rows[:, None], cols, terrain)
        )
        x, y = ((800 + 5 * sign * each).astype("f4") for sign, each in zip((1, -1), places, strict=True))
        yield camera, cv2.remap(texture, x, y, cv2.INTER_LINEAR)


def save_survey(folder, shots, *, attitude=True, order=None, lift=0):
    """The GPS is half a metre out, and one strip's yaw is half a turn out."""
    random = np.random.default_rng(2)
    for number, (camera, pixels) in enumerate(shots):
        true = shots[order[number] if order else number][0].place
        place = np.add(true, random.normal(0, (4e-6, 6e-6, 0.2))) + np.array([0, 0, lift])
        packet = dji(camera, yaw_error=random.normal(0, 4) + 180 * (number // 5 == 1)) if attitude else b""
        save_photo(folder / f"{number:02d}.jpg", camera, packet, pixels, place=place.tolist(), quality=92)
    return folder
