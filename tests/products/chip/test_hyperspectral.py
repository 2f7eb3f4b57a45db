import numpy as np
import pytest
from aws.osml.io import StructureRegistry
from scipy.ndimage import binary_erosion

import mitoc
from mitoc import nitf
from tests.support import craft
from tests.support.truth import GROUND, SHARED, gdal_read, needs_shared, pattern, shift_from

ROW, COL = np.mgrid[:120, :80] + 0.5


def metres(row, col):
    """A scan that weaves 6 m from side to side."""
    return col - 40 + 6 * np.sin(row / 12), 60 - row


def product(path, marks=None):
    lat, lon = GROUND.degrees(*metres(ROW, COL))
    cube = np.stack([pattern(*metres(ROW, COL), 60) * (band + 1) for band in range(12)]).round().astype("u2")
    corners = [(lat[at], lon[at]) for at in [(0, 0), (0, -1), (-1, -1), (-1, 0)]]
    box = "".join(f"{x:+015.10f}{y:+015.11f}" for y, x in [(46, 7), (47, 7), (47, 8), (46, 8), (46, 7)])
    grid = craft.tre("GRDPSB", "01+000000.00PIX_LATLON" + "000000000001" * 2 + "0" * 22)
    points = "".join(
        f"{r:08d}{c:08d}+46.200000+007.400000" + "-" * 14 for r, c in [(0, 0), (0, 79), (119, 79), (119, 0)]
    )
    sensor = craft.tre(
        "SENSRB", "NNNN" + "0" * 86 + "NNNN01" + "Image Footprint".ljust(25) + "004" + points + "0000000000"
    )
    parts = [
        ("QUICK_LOOK", np.ones((60, 40), "u1"), {}),
        (
            "HYPERSPECT",
            cube,
            {
                "icat": "HS",
                "bands": marks or [" "] * 12,
                "mode": "R",
                "tres": grid + sensor + craft.tre("ACCHZB", "01M  00005M  00002005" + box),
            },
        ),
        ("PIX_LATLON", np.stack([lon, lat]), {"icat": "LOCG", "bands": ["  GGX", "  GGY"], "mode": "P"}),
        ("PIX_HEIGHT", ROW.astype("f4"), {"tres": grid + craft.tre("ACCVTB", "01M  00005M  00002005" + box)}),
        (
            "BADPIXMAP",
            np.tile(np.arange(80, dtype="u1"), (12, 1, 1)),
            {"tres": craft.tre("PIXQLA", "00100500011" + "Dead".ljust(40))},
        ),
        ("NESR_DATA", np.ones((12, 1, 80), "f4"), {}),
    ]
    position = "G" + craft.igeolo(corners)
    images = [
        craft.image(
            pixels, craft.tactical(1), name=name, level=6 - n, position=position if n < 4 else " ", **more
        )
        for n, (name, pixels, more) in enumerate(parts)
    ]
    return craft.save(path, *images, extensions=[craft.des("CSSHPA DES", b"a shapefile")]), cube


def test_the_location_grid_places_pixels_and_composites(tmp_path):
    path, _ = product(tmp_path / "a.ntf", [" ", "B", " ", " ", "G", " ", " ", " ", "R", " ", " ", " "])
    scene = mitoc.open(path)
    [hit] = scene.locate(**GROUND.point(*metres(19.25, 78.5)))
    assert (len(scene.components), hit.model, hit.segment, hit.row, hit.col) == (
        1,
        "grid",
        1,
        pytest.approx(19.25, abs=0.01),
        pytest.approx(78.5, abs=0.01),
    )
    assert scene.locate(**GROUND.point(*metres(19.25, -1))) == []
    for bands, gains in ((None, [9, 5, 2]), ([12], [12])):
        values, east, north = gdal_read(
            mitoc.composite(scene, tmp_path / f"{len(gains)}.ntf", dsr=2, bands=bands)
        )
        inner = binary_erosion(~values.mask[0], iterations=2)
        assert [
            np.median((band / pattern(east, north, 60)).compressed()) for band in values
        ] == pytest.approx(gains, rel=0.01)
        assert shift_from(values[0] / gains[0], east, north, inner, lambda e, n: pattern(e, n, 60)) < 0.1


@pytest.mark.parametrize("by_way_of", [None, "C", "E"])
def test_chips_follow_appendix_e(tmp_path, by_way_of):
    path, cube = product(tmp_path / "a.ntf")
    scene = mitoc.open(mitoc.build(path, tmp_path / "scene", type=by_way_of) if by_way_of else path)
    point = GROUND.point(*metres(50, 30))
    [chip] = mitoc.chip(scene, mitoc.Area.circle(**point, radius=10), tmp_path / "c.ntf")
    [hit] = mitoc.open(chip).locate(**point)
    assert (hit.model, hit.full_row, hit.full_col) == (
        "grid",
        pytest.approx(50, abs=0.01),
        pytest.approx(30, abs=0.01),
    )
    file, source = nitf.open(chip), {image.name: image for image in nitf.open(path).images}
    images = {image.name: image for image in file.images[1:]}
    top, left, (_, rows, cols) = (
        round(hit.full_row - hit.row),
        round(hit.full_col - hit.col),
        hit.component.shape,
    )
    np.testing.assert_array_equal(images["HYPERSPECT"].read(), cube[:, top : top + rows, left : left + cols])
    for name in ("PIX_LATLON", "PIX_HEIGHT"):
        np.testing.assert_array_equal(images[name].read(), source[name].read((top, left, rows, cols)))
    np.testing.assert_array_equal(images["BADPIXMAP"].read(), source["BADPIXMAP"].read((0, left, 1, cols)))
    assert (images["NESR_DATA"].data.read(), file.des[0].data.read()) == (
        source["NESR_DATA"].data.read(),
        b"a shapefile",
    )
    assert (
        np.corrcoef(images["QUICK_LOOK"].read().ravel(), images["HYPERSPECT"].read()[0].ravel())[0, 1] > 0.99
    )
    assert [name for name, image in images.items() if image.tre("ICHIPB")] == ["HYPERSPECT"]
    assert (
        {image.image_id for name, image in images.items() if name != "NESR_DATA"}
        == {hit.image_id}
        != {craft.tactical(1)}
    )
    assert int(images["BADPIXMAP"].tre("PIXQLA").data[3:6]) == images["HYPERSPECT"].display_level
    for image, tag in ((images["HYPERSPECT"], "ACCHZB"), (images["PIX_HEIGHT"], "ACCVTB")):
        outline = image.tre(tag).fields().groups("REGIONS")[0].groups("POINTS")
        assert (
            np.hypot(*GROUND.metres(*np.array([(p.number("LAT"), p.number("LON")) for p in outline]).T)).max()
            < 60
        )
    theirs = str(StructureRegistry().get("tre_sensrb").decode(images["HYPERSPECT"].tre("SENSRB").data))
    assert f"{rows - 1:08d}" in theirs
    assert "00000119" not in theirs


@needs_shared
def test_the_shared_cube_chips(tmp_path):
    point = {"lat": 46.2, "lon": 7.399997947997108}
    paths = mitoc.chip(
        mitoc.open(SHARED / "scenes" / "hyperspectral"),
        mitoc.Area.circle(**point, radius=8),
        tmp_path / "c.ntf",
    )
    [hit] = mitoc.open(paths).locate(**point)
    assert (hit.full_row, hit.full_col) == pytest.approx((60.5, 40.5), abs=0.01)
