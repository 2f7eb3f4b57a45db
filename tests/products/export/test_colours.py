"""Colours that reach a composite only through some description of the bands."""

import imagecodecs
import numpy as np
import pytest
import rasterio
from rasterio.enums import ColorInterp

import mitoc
from tests.support import craft
from tests.support.foreign import around
from tests.support.truth import Camera

RGB, YCBCR = (200, 40, 90), (94, 126, 204)


def middle(source, path):
    mitoc.composite(mitoc.open(source), path, dsr=1)
    with rasterio.open(path) as picture:
        return picture.read([1, 2, 3])[:, picture.height // 2, picture.width // 2].tolist()


@pytest.mark.parametrize(("stored", "transformed"), [(YCBCR, False), (RGB, True)])
def test_jpeg_2000_that_is_labelled_ycbcr(tmp_path, stored, transformed):
    pixels = np.full((120, 160, 3), stored, "u1")
    data = imagecodecs.jpeg2k_encode(pixels, codecformat="j2k", reversible=True, level=0, mct=transformed)
    options = {"data": data, "ic": "C8N001", "irep": "YCbCr601", "bands": ["Y", "Cb", "Cr"]}
    frame = Camera().save(tmp_path / "a.ntf", pixels=pixels.transpose(2, 0, 1), **options)
    chip = mitoc.chip(mitoc.open(frame), around(0, 0), tmp_path / "chip.ntf")
    assert middle(frame, tmp_path / "a.tif") == pytest.approx(RGB, abs=2)
    assert middle(chip, tmp_path / "chip.tif") == pytest.approx(RGB, abs=2)


def tiff(path, pixels, west=7.0, **options):
    transform = rasterio.Affine(1e-5, 0, west, 0, -1e-5, 41)
    return rasterio.open(
        path, "w", "GTiff", 64, 64, len(pixels), "EPSG:4326", transform, pixels.dtype, **options
    )


@pytest.mark.parametrize(("dtype", "index"), [("u1", 0), ("u2", 300)])
def test_a_geotiff_with_a_palette_and_a_mask(tmp_path, dtype, index):
    pixels = np.full((1, 64, 64), index, dtype)
    with tiff(tmp_path / "a.tif", pixels) as file:
        file.write_colormap(1, {index: (*RGB, 255)})
        file.write(pixels)
        file.write_mask(np.tri(64, k=50, dtype=bool))
    built = mitoc.build(tmp_path / "a.tif", tmp_path / "out")
    assert tuple(middle(built, tmp_path / "out.tif")) == RGB
    assert (mitoc.open(built).components[0].image.read_with_mask()[1] == np.tri(64, k=50)).all()


def test_a_geotiff_in_blue_green_red_order_beyond_180_degrees(tmp_path):
    pixels = np.ones((3, 64, 64), "u1")
    with tiff(tmp_path / "a.tif", pixels, west=200, photometric="MINISBLACK") as file:
        file.colorinterp = [ColorInterp.blue, ColorInterp.green, ColorInterp.red]
        file.write(pixels)
    [frame] = mitoc.build(tmp_path / "a.tif", tmp_path / "out", type="A")
    with rasterio.open(frame) as copy:
        assert (copy.colorinterp[0], round(copy.bounds.left)) == (ColorInterp.blue, -160)


def test_a_piece_of_left_justified_packed_pixels_keeps_their_meaning(tmp_path):
    pixels = np.full((120, 160), 1000 << 1, "u2")
    frame = craft.save(
        tmp_path / "a.ntf", craft.image(pixels, "F1", corners=Camera().corners, bits=12, abpp=11, pjust="L")
    )
    mitoc.composite(
        mitoc.open(mitoc.chip(mitoc.open(frame), around(0, 0), tmp_path / "chip.ntf")), tmp_path / "a.tif"
    )
    with rasterio.open(tmp_path / "a.tif") as picture:
        assert set(picture.read(masked=True).compressed()) == {1000}
