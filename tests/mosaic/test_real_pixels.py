import cv2
import numpy as np
import pytest
import rasterio

import mitoc
from tests.support import craft
from tests.support.truth import Camera, gdal_read

pytestmark = pytest.mark.filterwarnings("error::mitoc.MitocWarning")
FLAT = np.full((120, 160), 100, "u1")


def composite(tmp_path, source=None, **flags):
    return gdal_read(
        mitoc.composite(mitoc.open(source or tmp_path / "in"), tmp_path / "c.tif", overwrite=True, **flags)
    )


@pytest.mark.parametrize("fill", [0, 255])
def test_a_collar_is_noticed_and_nodata_is_remembered(tmp_path, fill):
    Camera().save(tmp_path / "in/a.ntf", 1, np.pad(FLAT[30:-30, 30:-30], 30, constant_values=fill))
    Camera(90).save(tmp_path / "in/b.ntf", 2, FLAT)
    with pytest.warns(mitoc.MitocWarning, match=f"a.ntf, image 1: seems to have a collar.*--nodata {fill}"):
        composite(tmp_path)
    values, east, north = composite(tmp_path, mitoc.build(tmp_path / "in", tmp_path / "scene", nodata=fill))
    assert set(values.compressed()) == {100}
    assert not values[0].mask[Camera(90).sees(east, north, 1)].any()


@pytest.mark.parametrize("marks", ["IQ", "MP"])
def test_complex_bands_give_the_magnitude(tmp_path, marks):
    phase = np.random.default_rng(1).uniform(0, 6.28, FLAT.shape)
    pixels = np.array(
        [1000 * np.cos(phase), 1000 * np.sin(phase)] if marks == "IQ" else [1000 + 0 * phase, phase], "f4"
    )
    Camera().save(
        tmp_path / "in/a.ntf", 1, pixels, bands=[f"  {mark}" for mark in marks], icat="SAR", irep="NODISPLY"
    )
    values = composite(tmp_path, dsr=8)[0]
    assert (len(values), values.min(), values.max()) == pytest.approx((1, 1000, 1000), rel=1e-4)


def test_a_geotiff_keeps_true_zeros_under_a_mask(tmp_path):
    camera = Camera(heading=30)
    camera.save(tmp_path / "in/a.ntf", 1, FLAT * 0)
    values, east, north = composite(tmp_path)
    assert (values[0].mask == ~camera.sees(east, north)).mean() > 0.995
    with rasterio.open(tmp_path / "c.tif") as source:
        assert (values.max(), source.nodata) == (0, None)


@pytest.mark.parametrize("colour", [(100,), (100, 0, 200)])
def test_a_geotiffs_overviews_do_not_darken_beside_voids(tmp_path, colour):
    shape = (901, 1001)
    Camera(heading=30, shape=shape).save(
        tmp_path / "in/a.ntf", 1, np.stack([np.full(shape, value, "u1") for value in colour])
    )
    values, _, _ = composite(tmp_path, dsr=1)
    with rasterio.open(tmp_path / "c.tif") as source:
        assert source.overviews(1) == [2, 4]
    for level in range(2):
        with rasterio.open(tmp_path / "c.tif", overview_level=level) as source:
            reduced = source.read(masked=True)
        assert [set(band.compressed()) for band in reduced] == [{value} for value in colour]
        assert reduced.mask.mean() == pytest.approx(values.mask.mean(), abs=0.01)


def test_the_finest_frame_shows_whole_at_the_stated_pixel_size(tmp_path):
    fine = Camera(70, 30)
    Camera(pixel=10).save(tmp_path / "in/coarse.ntf", 1, FLAT)
    fine.save(tmp_path / "in/fine.ntf", 2, FLAT * 2)
    values, east, north = composite(tmp_path, blend="finest", gsd=2)
    assert set(values[0][fine.sees(east, north, 1)]) == {200}
    assert (east[0, 1] - east[0, 0], north[0, 0] - north[1, 0]) == pytest.approx((2, 2), rel=0.01)


@pytest.mark.parametrize("mode", "BPS")
def test_absent_blocks_read_as_the_pad_and_sync_codes_are_passed_over(tmp_path, mode):
    pixels = np.arange(3 * 16 * 16).astype("u1").reshape(3, 16, 16)
    stored = craft.blocks(pixels, (8, 8), mode)
    holed = Camera().save(
        tmp_path / "m.ntf",
        1,
        pixels,
        mode=mode,
        block=(8, 8),
        ic="NM",
        data=craft.masked(stored, [0, 4, 8], b"\7"),
    )
    assert set(mitoc.nitf.open(holed).images[0].read((0, 0, 8, 8)).ravel()) == {7}
    rows = np.frombuffer(b"".join(stored), "u1").reshape(-1, 24 if mode == "P" else 8)
    data = b"".join((number % 8).to_bytes(4) + row.tobytes() for number, row in enumerate(rows))
    synced = Camera(shape=(16, 16)).save(
        tmp_path / "s.ntf", 1, pixels, mode=mode, block=(8, 8), old=True, sync=4, data=data
    )
    [translated] = mitoc.build(synced, tmp_path / "new", type="A", nitf="2.1")
    with rasterio.open(translated) as source:
        np.testing.assert_array_equal(source.read(), pixels)
    np.testing.assert_array_equal(mitoc.nitf.open(synced).images[0].read((3, 5, 9, 9)), pixels[:, 3:12, 5:14])


def test_a_picture_says_its_bands_and_has_its_levels_colour(run, tmp_path):
    Camera().save(tmp_path / "a.ntf", 1, np.stack([FLAT] * 5), marking={"ctlh": "FO"})
    assert (
        "5 bands, it shows 4, 3, 2" in run("composite", tmp_path / "a.ntf", "-o", tmp_path / "c.png").stderr
    )
    assert cv2.imread(str(tmp_path / "c.png"))[0, 0].tolist() == [51, 122, 0]
