"""UTM and MGRS corners. PROJ, through rasterio, does the projection."""

import re

from mitoc.errors import FormatError

_BANDS = "CDEFGHJKLMNPQRSTUVWX"
_COLUMNS = "ABCDEFGHJKLMNPQRSTUVWXYZ"
_ROWS = "ABCDEFGHJKLMNPQRSTUV"
_MGRS = re.compile(rf"([ \d]\d)([{_BANDS}])([{_COLUMNS}])([{_ROWS}])(\d{{5}})(\d{{5}})", re.ASCII)


def parse_utm(text: str, south: bool) -> tuple[float, float]:
    """Read zzeeeeeennnnnnn as (lat, lon)."""
    return _to_ground(int(text[:2]), south, [int(text[2:8])], [int(text[8:])])[0]


def parse_mgrs(text: str) -> tuple[float, float]:
    """Read zzBJKeeeeennnnn as (lat, lon)."""
    match = _MGRS.fullmatch(text.upper())
    if not match:
        raise FormatError(f"{text!r} is not an MGRS position")
    zone, band = int(match[1]), _BANDS.index(match[2])
    column = _COLUMNS.index(match[3]) - 8 * ((zone - 1) % 3)
    row = (_ROWS.index(match[4]) - (5 if zone % 2 == 0 else 0)) % 20
    # Row letters repeat every 2,000 km; the latitude band tells which turn is meant.
    northings = [turn * 2_000_000 + row * 100_000 + int(match[6]) for turn in range(5)]
    middle = -76 + 8 * band + (2 if match[2] == "X" else 0)
    if 0 <= column < 8:
        places = _to_ground(zone, middle < 0, [(column + 1) * 100_000 + int(match[5])] * 5, northings)
        best = min(places, key=lambda place: abs(place[0] - middle))
        if abs(best[0] - middle) < 6.5:
            return best
    raise FormatError(f"{text!r} names a square that is not in its zone and band")


def _to_ground(
    zone: int, south: bool, eastings: list[int], northings: list[int]
) -> list[tuple[float, float]]:
    from rasterio.warp import transform

    if not 1 <= zone <= 60:
        raise FormatError(f"UTM zone {zone} is not between 1 and 60")
    if min(eastings + northings) < 0:
        raise FormatError("a UTM easting or northing is negative")
    lon, lat = transform(f"EPSG:{(32700 if south else 32600) + zone}", "EPSG:4326", eastings, northings)
    return list(zip(lat, lon, strict=True))
