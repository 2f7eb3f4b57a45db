import hashlib
import json
import os

import jbpy
import numpy as np
import pytest

import mitoc
from mitoc import nitf
from tests.support import craft
from tests.support.truth import SHARED, needs_shared

SAMPLES = SHARED / "nitf-samples"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text()) if SAMPLES.is_dir() else {"absent": None}
PIXELS = np.arange(12, dtype="u1").reshape(3, 4)


@needs_shared
@pytest.mark.parametrize("name", EXPECTED)
def test_public_samples_read_and_rewrite(name, tmp_path):
    file = nitf.open(SAMPLES / name)
    assert file.version == EXPECTED[name]["version"]
    for image, expected in zip(file.images, EXPECTED[name]["images"], strict=True):
        pixels = image.read()
        assert pixels.shape == (expected["bands"], expected["rows"], expected["cols"])
        assert pixels.dtype == expected.get("dtype", "uint8")
        if "sha256" in expected:
            assert hashlib.sha256(pixels.tobytes()).hexdigest() == expected["sha256"]
        if "band_means" in expected:
            assert pixels.mean(axis=(1, 2)) == pytest.approx(expected["band_means"], abs=0.02)
        np.testing.assert_array_equal(image.read((5, 7, 11, 13)), pixels[:, 5:16, 7:20])
    nitf.write(file, tmp_path / name)
    if name != "ns3321a.nsf":
        assert (tmp_path / name).read_bytes() == (SAMPLES / name).read_bytes()


@needs_shared
def test_a_streaming_header_is_written_complete(tmp_path):
    nitf.write(nitf.open(SAMPLES / "ns3321a.nsf"), tmp_path / "whole.nsf")
    header = independent(tmp_path / "whole.nsf")["FileHeader"]
    assert (header["FL"].value, header["NUMDES"].value) == ((tmp_path / "whole.nsf").stat().st_size, 0)


def independent(path):
    with path.open("rb") as file:
        return jbpy.Jbp().load(file)


@pytest.mark.parametrize("old", [False, True])
def test_tres_are_found_in_every_area_and_in_overflow(tmp_path, old):
    name = "Controlled Extensions" if old else "TRE_OVERFLOW"
    marking = {"clas": "S", "downgrade": "999998", "event": "WHEN IT ENDS"} if old else {}
    path = craft.save(
        tmp_path / "a.ntf",
        craft.image(
            PIXELS,
            old=old,
            udid=craft.tre("USER", "1"),
            tres=craft.tre("EXTEND", "2"),
            overflow=2,
            marking=marking,
        ),
        old=old,
        marking=marking,
        udhd=craft.tre("FUSER", "3"),
        tres=craft.tre("FEXT", b"\0\xff"),
        texts=[craft.text(b"hello", old=old)],
        extensions=[
            craft.des("STRANGE", b"\1\2", old=old),
            craft.des(name, craft.tre("SPILT", "5"), old=old, overflow=b"IXSHD 001"),
        ],
    )
    file = nitf.open(path)
    assert [(t.tag, t.area) for t in file.images[0].tres] == [
        ("USER", "UDID"),
        ("EXTEND", "IXSHD"),
        ("SPILT", "IXSHD"),
    ]
    assert [(t.tag, t.data) for t in file.tres] == [("FUSER", b"3"), ("FEXT", b"\0\xff")]
    assert file.texts[0].data.read() == b"hello"
    nitf.write(file, tmp_path / "b.ntf")
    assert (tmp_path / "b.ntf").read_bytes() == path.read_bytes()


def test_tres_beyond_a_header_overflow_whole(tmp_path):
    file = nitf.open(
        craft.save(
            tmp_path / "a.ntf",
            craft.image(PIXELS, marking={"clas": "R"}),
            extensions=[craft.des("OTHER", b"x")],
        )
    )
    big = [nitf.Tre(f"BIG{n}", bytes([65 + n]) * 60_000) for n in range(3)]
    file.tres += big
    file.images[0].tres += big
    nitf.write(file, tmp_path / "b.ntf")
    other = independent(tmp_path / "b.ntf")
    assert other["FileHeader"]["XHDLOFL"].value == 2
    spill = other["DataExtensionSegments"][2]["subheader"]
    assert (spill["DESOFLW"].value, spill["DESITEM"].value, spill["DESCLAS"].value) == ("IXSHD", 1, "R")
    again = nitf.open(tmp_path / "b.ntf")
    assert [t.data for t in again.tres] == [t.data for t in again.images[0].tres] == [t.data for t in big]
    again.tres.clear()
    nitf.write(again, tmp_path / "c.ntf")
    last = nitf.open(tmp_path / "c.ntf")
    assert (len(last.des), len(last.tres), len(last.images[0].tres)) == (2, 0, 3)


@pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="needs the kernel's count of bytes read")
def test_opening_reads_headers_only(tmp_path):
    def bytes_read():
        with open("/proc/self/io") as counts:
            return int(counts.readline().split()[1])

    path = craft.save(
        tmp_path / "a.ntf", *[craft.image(np.zeros((1000, 1000), "u1"), level=n + 1) for n in range(5)]
    )
    before = bytes_read()
    assert len(nitf.open(path).images) == 5
    assert bytes_read() - before < 20_000


@pytest.mark.parametrize(
    ("shape", "count", "level"),
    [
        ((1, 2048, 2), 1, 3),
        ((1, 2049, 2), 1, 5),
        ((1, 8193, 2), 1, 6),
        ((10, 2, 2), 1, 5),
        ((1, 2, 2), 21, 5),
        ((1, 2, 2), 101, 9),
    ],
)
def test_clevel_is_computed(tmp_path, shape, count, level):
    images = [craft.image(np.zeros(shape, "u1"), block=(2, 2), level=n + 1) for n in range(count)]
    file = nitf.NitfFile.new()
    file.images = nitf.open(craft.save(tmp_path / "a.ntf", *images)).images
    nitf.write(file, tmp_path / "b.ntf")
    assert (tmp_path / "b.ntf").read_bytes()[9:11] == b"%02d" % level


def test_a_failed_write_leaves_nothing(tmp_path):
    source = craft.save(tmp_path / "in" / "a.ntf", craft.image(PIXELS))
    file = nitf.open(source)
    with pytest.raises(mitoc.OutputError, match="is a source"):
        nitf.write(file, source, overwrite=True)
    source.write_bytes(b"gone")
    with pytest.raises(mitoc.FormatError, match="has changed"):
        nitf.write(file, tmp_path / "b.ntf")
    assert os.listdir(tmp_path) == ["in"]
