import os
import shutil

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.windows import Window

import mitoc
from mitoc.terrain.geoid import geoid_height
from mitoc.terrain.rasters import describe
from tests.support.hills import Pinhole, hills, save_dem
from tests.support.truth import GROUND, SHARED, Camera, Ground, needs_shared

pytestmark = pytest.mark.filterwarnings("error::mitoc.MitocWarning")
CAMERA = Pinhole()
EAST, NORTH = CAMERA.metres(*np.mgrid[5:240:20, 5:320:20].reshape(2, -1))
GEOID = 51.39
"""Metres, at the ground's origin, as PROJ gives it."""


@pytest.fixture(scope="module")
def frame(tmp_path_factory):
    return CAMERA.save(tmp_path_factory.mktemp("frame") / "a.ntf")


def errors(source, ground=GROUND, **flags):
    lat, lon = ground.degrees(EAST, NORTH)
    hits = mitoc.open(source, **flags).locate_many(lat=lat, lon=lon)
    return np.abs(hits.height - hills(EAST, NORTH)[hits.point])


def test_the_geoid_gives_ngas_own_test_values():
    lat, lon = [38.628155, -14.621217, 46.874319, -23.617446, 38.625473, -0.466744], [269.779155, 305.021114, 102.448729, 133.874712, 359.9995, 0.0023]  # fmt: skip
    np.testing.assert_allclose(
        geoid_height(lat, lon), [-31.628, -2.969, -43.575, 15.871, 50.066, 17.329], atol=0.06
    )


@pytest.mark.parametrize(
    ("crs", "change", "said"),
    [
        ("EPSG:4326", lambda h: h - GEOID, "above the geoid (EGM96), since it does not say"),
        ("EPSG:32632+5773", lambda h: h - GEOID, "above the geoid (EGM96), since it says EGM96"),
        ("EPSG:4979", lambda h: h, "above the ellipsoid, since it says ellipsoid"),
        ("EPSG:2056", lambda h: h - GEOID, "above the geoid"),
        ("EPSG:3857", lambda h: h - GEOID, "above the geoid"),
        ("EPSG:32632+8228", lambda h: (h - GEOID) / 0.3048, "above the geoid"),
    ],
)
def test_any_crs_datum_and_unit(run, tmp_path, frame, crs, change, said):
    dem = save_dem(tmp_path / "dem.tif", crs=crs, change=change)
    assert errors(frame, dem=dem).max() < 0.15
    lines = run("info", frame, "--dem", dem).stderr.splitlines()
    assert len(lines) == 1
    assert said in lines[0]


def test_tiles_in_two_crss_and_a_vrt(tmp_path, frame):
    (tmp_path / "tiles").mkdir()
    for crs, part in (("EPSG:32632", Window(0, 0, 200, 360)), ("EPSG:4326", Window(170, 0, 190, 360))):
        with rasterio.open(save_dem(tmp_path / "whole.tif", crs=crs)) as source:
            profile = source.profile | {"width": part.width, "transform": source.window_transform(part)}
            with rasterio.open(tmp_path / "tiles" / f"{crs[5:]}.tif", "w", **profile) as target:
                target.write(source.read(window=part))
    (tmp_path / "tiles/notes.txt").write_text("not a tile")
    rasterio.shutil.copy(tmp_path / "whole.tif", tmp_path / "whole.vrt", driver="VRT")
    for name in ("tiles", "whole.vrt"):
        assert errors(frame, dem=tmp_path / name, dem_heights="ellipsoid").max() < 0.1


def test_across_the_antimeridian(tmp_path):
    ground = Ground(-16.8, 180)
    frame, dem = (
        Pinhole(ground=ground).save(tmp_path / "a.ntf"),
        save_dem(tmp_path / "dem.tif", ground=ground, crs="EPSG:4326"),
    )
    assert errors(frame, ground, dem=dem, dem_heights="ellipsoid").max() < 0.05


def test_a_huge_dem_is_read_only_where_it_is_needed(tmp_path, frame):
    with rasterio.open(save_dem(tmp_path / "small.tif", crs="EPSG:32632")) as source:
        far = {
            "width": 200_000,
            "height": 200_000,
            "transform": source.transform * rasterio.Affine.translation(-70_000, -90_000),
        }
        blocks = {
            "tiled": True,
            "blockxsize": 512,
            "blockysize": 512,
            "sparse_ok": True,
            "bigtiff": "yes",
            "nodata": -9999,
        }
        with rasterio.open(tmp_path / "huge.tif", "w", **source.profile | far | blocks) as target:
            target.write(source.read(), window=Window(70_000, 90_000, 360, 360))
    assert errors(frame, dem=tmp_path / "huge.tif", dem_heights="ellipsoid").max() < 0.05


@pytest.mark.parametrize(("value", "nodata"), [(-9999, -9999), (np.nan, None), (-32768, None)])
def test_voids_are_filled_with_a_warning(tmp_path, frame, value, nodata):
    def holed(east, north):
        return np.where(np.hypot(east - 70, north) < 30, value, hills(east, north))

    with pytest.warns(mitoc.MitocWarning, match="voids or ends under .*a.ntf"):
        found = errors(
            frame, dem=save_dem(tmp_path / "dem.tif", holed, nodata=nodata), dem_heights="ellipsoid"
        )
    assert np.median(found) < 0.05 < found.max() < 6


def test_a_dem_that_ends_is_continued_and_one_that_misses_is_refused(run, tmp_path, frame):
    with pytest.warns(mitoc.MitocWarning, match="voids or ends"):
        assert (
            len(errors(frame, dem=save_dem(tmp_path / "short.tif", reach=150), dem_heights="ellipsoid")) > 150
        )
    for place in ((46.25, 7.4), (-20, 100)):
        dem = save_dem(tmp_path / "elsewhere.tif", ground=Ground(*place))
        assert (
            "elsewhere.tif: has no heights under"
            in run("build", frame, "--dem", dem, "-o", tmp_path / "out", code=1).stderr
        )
        assert not (tmp_path / "out").exists()


def test_the_dem_is_no_frame_and_is_never_replaced(run, tmp_path, frame):
    dem = save_dem(tmp_path / "in/dem.tif")
    shutil.copy(frame, tmp_path / "in")
    mitoc.build(tmp_path / "in", tmp_path / "scene", dem=dem, dem_heights="ellipsoid")
    assert len(mitoc.open(tmp_path / "scene").components) == 1
    before = dem.read_bytes()
    run("composite", frame, "--dem", dem, "-o", dem, "--overwrite", code=1)
    assert dem.read_bytes() == before


def test_it_says_where_a_dem_cannot_help(tmp_path):
    with pytest.warns(mitoc.MitocWarning, match="cannot help .*a.ntf.* four corners"):
        scene = mitoc.open(Camera().save(tmp_path / "a.ntf"), dem=save_dem(tmp_path / "dem.tif"))
    assert [(hit.height, hit.ground, hit.hidden) for hit in scene.locate(lat=46.2, lon=7.4)] == [(None,) * 3]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no such DEM"),
        (b"II*\0broken", "cannot be read as a DEM"),
        (b"<VRTDataset><VRTRasterBand><SimpleSource><SourceFilename>gone.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>", "not a file on this machine"),
    ],
)  # fmt: skip
def test_a_bad_dem_is_named(run, tmp_path, frame, content, cause):
    if content:
        (tmp_path / "dem").write_bytes(content)
    message = run("info", frame, "--dem", tmp_path / "dem", code=1).stderr
    assert cause in message
    assert os.fspath(tmp_path / "dem") in message


@needs_shared
def test_dted_posts_stand_on_whole_steps_above_the_geoid(tmp_path):
    dted, ground = SHARED / "sensor-samples/n43.dt0", Ground(43.75, -79.75)
    with rasterio.open(dted) as source:
        post = source.read(1)[30, 30]
    path = Pinhole(0, 0, 1500, (0, -90, 0), ground=ground).save(tmp_path / "a.ntf", corners=None)
    [hit] = mitoc.open(path, dem=dted).locate(lat=43.75, lon=-79.75)
    assert hit.height == pytest.approx(post + geoid_height(43.75, -79.75), abs=0.01)


@pytest.mark.parametrize(
    ("root", "source"),
    [
        ('xmlns="urn:x"', "<SimpleSource><SourceFilename>{}</SourceFilename></SimpleSource>"),
        ("", '<SimpleSource SourceFilename="{}"/>'),
        (
            "",
            "<Description>VRTRawRasterBand</Description><SimpleSource><SourceFilename>{}</SourceFilename></SimpleSource>",
        ),
    ],
)
def test_a_vrt_has_the_marking_of_its_source_however_it_is_spelt(tmp_path, root, source):
    dem = save_dem(tmp_path / "s.tif", tags={"SECURITY_CLAS": "S"})
    place = "<SRS>EPSG:4326</SRS><GeoTransform>7,0.01,0,47,0,-0.01</GeoTransform>"
    band = f'<VRTRasterBand dataType="Float32" band="1">{source.format(dem)}</VRTRasterBand>'
    (tmp_path / "a.vrt").write_text(
        f'<VRTDataset {root} rasterXSize="360" rasterYSize="360">{place}{band}</VRTDataset>'
    )
    assert list(map(str, describe(str(tmp_path / "a.vrt")).markings)) == ["SECRET"]
