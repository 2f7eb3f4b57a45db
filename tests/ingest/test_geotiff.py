import numpy as np
import pytest
import rasterio

import mitoc

TINY = np.ones((8, 8), "u1")


@pytest.mark.parametrize("by_points", [False, True])
def test_geotiff_frames(tmp_path, by_points):
    transform = rasterio.Affine(0.03, 0.01, 376500, 0.01, -0.03, 5117600)
    pixels = np.random.default_rng(1).integers(0, 255, (3, 200, 300), "u1")
    pixels[:, :5] = 255
    points = [
        rasterio.control.GroundControlPoint(r, c, *rasterio.transform.xy(transform, r, c, offset="ul"))
        for r, c in [(0, 0), (9, 290), (190, 280), (200, 3), (99, 99)]
    ]
    place = {"gcps": points} if by_points else {"transform": transform}
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 300, 200, 3, crs="EPSG:32632", dtype="uint8", nodata=255, **place
    ) as tiff:
        tiff.write(pixels)
    scene = mitoc.open(mitoc.build(tmp_path, tmp_path / "out", scene_id="FARM"))
    [lon], [lat] = rasterio.warp.transform(
        "EPSG:32632", "EPSG:4326", *([v] for v in rasterio.transform.xy(transform, 70.5, 211.25, offset="ul"))
    )
    [hit] = scene.locate(lat=lat, lon=lon)
    assert (hit.image_id, hit.row, hit.col) == (
        "FARM-000001",
        pytest.approx(70.5, abs=0.01),
        pytest.approx(211.25, abs=0.01),
    )
    values, valid = hit.component.image.read_with_mask()
    assert (values.tobytes(), valid[:5].any(), valid[5:].all()) == (pixels.tobytes(), False, True)
    with pytest.raises(mitoc.UnsupportedError, match=r"a\.tif.*Type D"):
        mitoc.build(tmp_path / "a.tif", tmp_path / "d", type="D")
