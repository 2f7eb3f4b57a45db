"""A NITF writer for tests. It shares no code with mitoc, and checks nothing, so it can plant faults."""

import struct

import numpy as np

ROOT = "14MAR26A10100042ZZ"


def tactical(number, replay="000", root=ROOT):
    return f"{root}{number:06d}ZZ{replay}00169B53524"


def pad(value, size):
    data = value if isinstance(value, bytes) else str(value).encode("latin-1")
    assert len(data) <= size, (value, size)
    return data.ljust(size)


def tre(tag, data):
    data = data if isinstance(data, bytes) else data.encode("latin-1")
    return pad(tag, 6) + b"%05d" % len(data) + data


def security(old=False, clas="U", code="", ctlh="", rel="", clsy="", downgrade="", event="", declassify=""):
    if old:
        fields = (
            clas.encode() + pad(code, 40) + pad(ctlh, 40) + pad(rel, 40) + pad("", 40) + pad(downgrade, 6)
        )
        return fields + (pad(event, 40) if downgrade == "999998" else b"")
    return pad(
        clas.encode() + pad(clsy, 2) + pad(code, 11) + pad(ctlh, 2) + pad(rel, 20) + declassify.encode(), 167
    )


def area(data, overflow=0):
    return b"%05d%03d" % (len(data) + 3, overflow) + data if data or overflow else b"00000"


def location(lat, lon):
    return f"{lat:+010.6f}{lon:+011.6f}"


def igeolo(corners):
    def dms(value, width, letters):
        seconds = round(abs(value) * 3600)
        return (
            f"{seconds // 3600:0{width}d}{seconds // 60 % 60:02d}{seconds % 60:02d}{letters[int(value < 0)]}"
        )

    return "".join(dms(lat, 2, "NS") + dms(lon, 3, "EW") for lat, lon in corners)


def blocka(corners, rows):
    return tre(
        "BLOCKA",
        f"0100000{rows:05d}{' ' * 22}" + "".join(location(*corners[i]) for i in (1, 2, 3, 0)) + "010.0",
    )


def acftb(sensor="CAM1", kind="VHFR", mode="021", scnum="000042"):
    head = (
        pad("MISSION", 42)
        + pad(kind, 4)
        + pad(sensor, 6)
        + b" "
        + pad(scnum, 6)
        + b"20260314"
        + b"0" * 11
        + pad(mode, 3)
    )
    return tre("ACFTB", head + b" " * 76 + b"0000000u0000000u999.99" + b" " * 21 + b"0000000")


def ichipb(chip, full, shape, scale=1.0):
    """The points are (row, col) in ICHIPB's order: 11, 12, 21, 22."""
    points = "".join(f"{value:012.3f}" for point in (*chip, *full) for value in point)
    return tre("ICHIPB", f"00{scale:010.5f}0000{points}{shape[0]:08d}{shape[1]:08d}")


def rpc00b(lat, lon, size=1000, span=0.005, bend=0.01):
    """A slightly curved camera that leans, so that height moves its pixels."""
    line, sample, bottom = np.zeros((3, 20))
    line[[1, 2, 3, 4, 8]] = 0.1, -1, 0.03, bend, bend
    sample[[1, 2, 3, 7, 11]] = 1, 0.1, -0.05, bend, -bend
    bottom[[0, 1, 2]] = 1, bend, -bend / 2
    numbers = "".join(
        f"{value:+.6E}".replace("E+0", "E+").replace("E-0", "E-")
        for value in (*line, *bottom, *sample, *bottom)
    )
    half = size // 2
    offsets = f"{half:06d}{half:05d}{lat:+08.4f}{lon:+09.4f}+0100"
    return tre(
        "RPC00B", f"10000.000000.00{offsets}{half:06d}{half:05d}{span:+08.4f}{span:+09.4f}+0500{numbers}"
    )


def blocks(pixels, block, mode="B", bits=None):
    """Each stored block's bytes, in file order."""
    bands, rows, cols = pixels.shape
    down, across = -(-rows // block[0]), -(-cols // block[1])
    whole = np.zeros((bands, down * block[0], across * block[1]), pixels.dtype)
    whole[:, :rows, :cols] = pixels
    tiles = [
        whole[:, i * block[0] : (i + 1) * block[0], j * block[1] : (j + 1) * block[1]]
        for i in range(down)
        for j in range(across)
    ]

    def encode(values):
        if bits in (None, 8 * pixels.itemsize):
            return values.astype(pixels.dtype.newbyteorder(">")).tobytes()
        text = "".join(format(int(value) % (1 << bits), f"0{bits}b") for value in values.ravel())
        size = -(-len(text) // 8)
        return int(text.ljust(8 * size, "0"), 2).to_bytes(size)

    if mode == "S":
        return [encode(tile[band]) for band in range(bands) for tile in tiles]
    if mode == "B":
        return [b"".join(map(encode, tile)) for tile in tiles]
    return [encode(tile.transpose((1, 2, 0) if mode == "P" else (1, 0, 2))) for tile in tiles]


def masked(stored, absent=(), pad_code=b""):
    offsets, at = [], 0
    for number, block in enumerate(stored):
        offsets.append(0xFFFFFFFF if number in absent else at)
        at += 0 if number in absent else len(block)
    table = struct.pack(">IHHH", 10 + len(pad_code) + 4 * len(stored), 4, 0, 8 * len(pad_code)) + pad_code
    return (
        table
        + struct.pack(f">{len(stored)}I", *offsets)
        + b"".join(b for n, b in enumerate(stored) if n not in absent)
    )


def image(
    pixels,
    image_id="",
    *,
    old=False,
    block=None,
    mode="B",
    bits=None,
    data=None,
    corners=None,
    tres=b"",
    **given,
):
    """An image segment, as (subheader, data). `corners` gives it IGEOLO and BLOCKA."""
    pixels = pixels[None] if pixels.ndim == 2 else pixels
    count, rows, cols = pixels.shape
    block = block or (rows, cols)
    bits = bits or 8 * pixels.itemsize
    f = {
        "name": "FRAME",
        "time": "14101500ZMAR26" if old else "20260314101500",
        "marking": {},
        "size": (rows, cols),
        "pvtype": "B" if bits == 1 else {"u": "INT", "i": "SI", "f": "R", "c": "C"}[pixels.dtype.kind],
        "irep": {1: "MONO", 3: "RGB"}.get(count, "MULTI"),
        "icat": "VIS",
        "abpp": bits,
        "pjust": "R",
        "position": ("N" if old else " ") if corners is None else "G" + igeolo(corners),
        "comments": [],
        "ic": "NC",
        "bands": list({1: "M", 3: "RGB"}.get(count, " " * count)),
        "luts": None,
        "stated_block": block,
        "level": 1,
        "attached": 0,
        "imag": "1.0",
        "udid": b"",
        "overflow": 0,
        "at": (0, 0),
        "sync": 0,
    }
    assert set(given) <= set(f), given
    f |= given
    luts = b"0" if f["luts"] is None else b"%d%05d" % f["luts"].shape + f["luts"].tobytes()
    subheader = b"".join(
        [
            b"IM" + pad(f["name"], 10) + pad(f["time"], 14) + pad("", 17) + pad(image_id, 80),
            security(old, **f["marking"]) + b"0" + pad("", 42) + b"%08d%08d" % f["size"],
            pad(f["pvtype"], 3)
            + pad(f["irep"], 8)
            + pad(f["icat"], 8)
            + b"%02d" % f["abpp"]
            + f["pjust"].encode(),
            f["position"].encode() + b"%d" % len(f["comments"]) + b"".join(pad(c, 80) for c in f["comments"]),
            f["ic"].encode() + (b"%d" % count if count < 10 else b"0%05d" % count),
            b"".join(pad(band, 8) + b"N   " + luts for band in f["bands"]),
            b"%d" % f["sync"] + mode.encode() + b"%04d%04d" % (-(-cols // block[1]), -(-rows // block[0])),
            b"%04d%04d%02d" % (f["stated_block"][1], f["stated_block"][0], bits),
            b"%03d%03d%05d%05d" % (f["level"], f["attached"], *f["at"]) + pad(f["imag"], 4),
            area(f["udid"]) + area(tres + (b"" if corners is None else blocka(corners, rows)), f["overflow"]),
        ]
    )
    return subheader, b"".join(blocks(pixels, block, mode, bits)) if data is None else data


def text(content, *, old=False, attached=0, marking=None):
    head = pad("NOTE", 10) + b"14101500ZMAR26" if old else b"NOTE   %03d20260314101500" % attached
    return b"TE" + head + pad("A note", 80) + security(old, **marking or {}) + b"0STA00000", content


def graphic(level, attached, row, col):
    place = b"%05d%05d" % (row, col)
    levels = b"0C" + b"0" * 13 + b"%03d%03d" % (level, attached)
    return b"SY" + pad(
        "ARROW", 30
    ) + security() + levels + place + place + b"C" + place + b"0000000", b"not really CGM"


def des(name, content, *, old=False, overflow=b""):
    return b"DE" + pad(name, 25) + b"01" + security(old) + overflow + b"0000", content


def nitf(
    images=(),
    *,
    old=False,
    graphics=(),
    texts=(),
    extensions=(),
    tres=b"",
    udhd=b"",
    overflow=0,
    marking=None,
    level=5,
):
    groups = [(images, 6, 10), (graphics, 4, 6), ((), 4, 3), (texts, 4, 5), (extensions, 4, 9), ((), 4, 7)]
    lengths = b"".join(
        b"%03d" % len(group) + b"".join(b"%0*d%0*d" % (a, len(head), b, len(data)) for head, data in group)
        for group, a, b in groups
    )
    body = b"".join(head + data for group, _, _ in groups for head, data in group)
    start = (b"NITF02.00%02d    " if old else b"NITF02.10%02dBF01") % level + pad("TEST", 10)
    start += (b"14120000ZMAR26" if old else b"20260314120000") + pad("", 80) + security(old, **marking or {})
    start += b"00000000000\0\0\0" + pad("", 42)
    rest = lengths + area(udhd) + area(tres, overflow)
    size = len(start) + 18 + len(rest)
    return start + b"%012d%06d" % (size + len(body), size) + rest + body


def mitoca(components, corners, shape, **given):
    """`components` are (id, index, corners, offsets); an index or offsets of None are left out."""
    f = {
        "type": "001",
        "scene": ROOT,
        "look_composite": "---000",
        "volumes": "000001",
        "look": "000001",
        "volume": "000001",
        "sensor": "CAM1  VHFR021",
        "composite": "001",
        "composite_id": tactical(901, "C02")[18:],
        "flag": "1",
        "dsr": "0004.00",
        "index_type": "1",
        "count": f"{len(components):03d}",
    }
    assert set(given) <= set(f), given
    f |= given

    def quad(points):
        return points if isinstance(points, str) else "".join(location(*point) for point in points)

    rows = [
        name
        + ("" if index is None else f"{index:03d}")
        + quad(points)
        + "".join(f"{n:08d}" for n in np.ravel(() if offsets is None else offsets))
        for name, index, points, offsets in components
    ]
    scene = f"{f['type']}{len(f['scene']):03d}{f['scene']}{f['look_composite']}{f['volumes']}"
    volume = f"{f['look']}{f['volume']}{f['sensor']}{f['composite']}{len(f['composite_id']):03d}{f['composite_id']}{quad(corners)}"
    sizes = f"{f['count']}{f['flag']}{shape[0]:08d}{shape[1]:08d}{f['dsr']}{len(components[0][0]):03d}{f['index_type']}"
    return tre("MITOCA", scene + volume + sizes + "".join(rows))


def save(path, *images, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(nitf(images, **options))
    return path
