import numpy as np
import pytest
import rasterio

import mitoc
from mitoc import nitf
from tests.support import craft
from tests.support.truth import Camera

PIXELS = np.full((120, 160), 9, "u1")


def converted(tmp_path, version, **options):
    [path] = mitoc.build(
        Camera().save(tmp_path / "in.ntf", pixels=options.pop("pixels", PIXELS), **options),
        tmp_path / "out",
        type="A",
        nitf=version,
    )
    with rasterio.open(path) as source:
        return source.tags()


@pytest.mark.parametrize(
    ("old", "new"), [("31235959ZDEC59", "20591231235959"), ("01000000ZJAN60", "19600101000000")]
)
def test_dates_pivot_at_1960(tmp_path, old, new):
    assert converted(tmp_path / "up", "2.1", old=True, time=old)["NITF_IDATIM"] == new
    assert converted(tmp_path / "down", "2.0", time=new)["NITF_IDATIM"] == old


def test_markings_are_converted(tmp_path):
    marking = {"clas": "S", "rel": "US UK", "downgrade": "999998", "event": "THE END"}
    tags = converted(tmp_path / "up", "2.1", old=True, marking=marking)
    assert [tags[f"NITF_IS{name}"] for name in ("CLAS", "REL", "DCTP", "CLTX")] == [
        "S",
        "US UK",
        "DE",
        "THE END",
    ]
    assert tags["NITF_FSCLAS"] == "S"
    tags = converted(tmp_path / "down", "2.0", marking={"clas": "C", "declassify": "DD20401231"})
    assert (tags["NITF_ISCLAS"], tags["NITF_ISDWNG"], tags["NITF_FSDWNG"]) == ("C", "401231", "401231")


@pytest.mark.parametrize(
    ("version", "options", "cause"),
    [
        ("2.0", {"time": "19591231235959"}, "IDATIM"),
        ("2.0", {"marking": {"clsy": "US"}}, "ISCLSY"),
        ("2.0", {"pixels": np.zeros((10, 120, 160), "u1")}, "9 bands"),
        ("2.0", {"ic": "C8N045", "data": b"x"}, "JPEG 2000"),
        ("2.1", {"old": True, "marking": {"ctlh": "NOFORN ORCON"}}, "ISCTLH"),
    ],
)
def test_what_the_target_cannot_hold_is_refused(tmp_path, version, options, cause):
    with pytest.raises(mitoc.UnsupportedError, match=rf"in\.ntf.*{cause}"):
        converted(tmp_path, version, **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("ignore:.*IGEOLO alone")
@pytest.mark.parametrize(
    "position",
    [
        "D+46.201+007.401+46.201+007.404+46.199+007.404+46.199+007.401",
        "N323765005117700323767005117700323767005117500323765005117500",
    ],
)
def test_coordinates_stay_where_they_were(tmp_path, position):
    source = craft.save(tmp_path / "in.ntf", craft.image(PIXELS, craft.tactical(1), position=position))
    [path] = mitoc.build(source, tmp_path / "out", type="A", nitf="2.0")
    assert nitf.open(path).images[0].header["ICORDS"] == "G"
    np.testing.assert_allclose(
        mitoc.open(path).components[0].corners, mitoc.open(source).components[0].corners, atol=6e-7
    )


def test_a_whole_volume_converts_with_its_overflow(tmp_path):
    big = [craft.tre(f"BIG{n}", "x" * 60_000) for n in range(2)]
    extensions = [craft.des("TRE_OVERFLOW", big[1], overflow=b"IXSHD 001"), craft.des("OTHER", b"kept")]
    Camera().save(
        tmp_path / "in" / "a.ntf",
        1,
        tres=big[0],
        overflow=1,
        file={"extensions": extensions, "texts": [craft.text(b"note")]},
    )
    Camera(50).save(tmp_path / "in" / "b.ntf", 2, old=True)
    assert nitf.open(mitoc.build(tmp_path / "in", tmp_path / "mixed", type="E")[0]).version == "NITF02.10"
    file = nitf.open(mitoc.build(tmp_path / "in", tmp_path / "old", type="E", nitf="2.0")[0])
    assert {segment.version for segment in file.segments} == {file.version} == {"NITF02.00"}
    assert [des.header["DESTAG"] for des in file.des] == ["OTHER", "Controlled Extensions"]
    assert [tre.tag for tre in file.images[2].tres] == ["BIG0", "BLOCKA", "BIG1"]
    assert file.texts[0].data.read() == b"note"
