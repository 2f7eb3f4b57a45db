import json

import numpy as np
import pytest

import mitoc
from tests.support.hills import ecef, save_dem
from tests.support.photos import save_survey, slope, survey
from tests.support.truth import GROUND, SHARED, needs_shared

pytestmark = pytest.mark.filterwarnings("error::mitoc.MitocWarning")


@pytest.fixture(scope="module")
def flown_over_a_slope():
    return list(survey())


def errors(scene, shots):
    """Metres from the true ground, as (frames, spots, 2)."""
    spots = np.array([[60.0, 150, 240], [100, 200, 300]])
    frames = sorted(scene.components, key=lambda frame: frame.original)
    found = [
        np.subtract(GROUND.metres(*f.pixel_to_ground(*spots)), c.metres(*spots, slope))
        for f, (c, _) in zip(frames, shots, strict=False)
    ]
    return np.hypot(*np.moveaxis(found, 1, 0))


@pytest.mark.parametrize("attitude", [True, False])
def test_frames_join_on_the_true_ground_the_same_way_every_time(run, tmp_path, flown_over_a_slope, attitude):
    photos = save_survey(tmp_path / "in", flown_over_a_slope, attitude=attitude)
    said = run("build", photos, "-o", tmp_path / "scene", "--align").stderr
    assert "Aligned 15 of 15" in said
    assert "Warning" not in said
    scene = mitoc.open(tmp_path / "scene")
    assert np.median(errors(scene, flown_over_a_slope)) < 0.6
    hits = scene.locate(**GROUND.point(20, 10))
    assert (hits[0].ground, hits[0].height) == ("aligned", pytest.approx(slope(20, 10), abs=1))
    seen = [flown_over_a_slope[int(hit.original[:2])][0].metres(hit.row, hit.col, slope) for hit in hits]
    assert len(seen) > 3
    assert np.ptp(seen, axis=0).max() < 0.2
    if attitude:
        again = mitoc.open(mitoc.build(photos, tmp_path / "again", align=True, jobs=1))
        np.testing.assert_allclose(
            [c.corners for c in again.components], [c.corners for c in scene.components], rtol=0, atol=1e-10
        )


def test_a_dem_mends_the_altitudes_and_a_blank_frame_keeps_its_tags(tmp_path, flown_over_a_slope):
    shots = [*flown_over_a_slope, (flown_over_a_slope[0][0], np.full((300, 400), 99, "u1"))]
    with pytest.warns(mitoc.MitocWarning, match="15.jpg: matched no other|take-off point is .. m above"):
        files = mitoc.build(
            save_survey(tmp_path / "in", shots, lift=25),
            tmp_path / "scene",
            align=True,
            dem=save_dem(tmp_path / "dem.tif", slope),
            dem_heights="ellipsoid",
        )
    assert all(frame.placed for frame in mitoc.open(files).components)
    assert np.median(errors(mitoc.open(files), flown_over_a_slope)) < 0.6


def test_a_solution_that_leaves_the_gps_is_refused(tmp_path, flown_over_a_slope):
    photos = save_survey(
        tmp_path / "in", flown_over_a_slope, order=np.random.default_rng(1).permutation(15).tolist()
    )
    with pytest.warns(mitoc.MitocWarning, match="refused, since it leaves the GPS"):
        scene = mitoc.open(mitoc.build(photos, tmp_path / "scene", align=True))
    assert {hit.ground for hit in scene.locate(lat=46.2, lon=7.4)} == {"assumed"}


@needs_shared
def test_brighton(tmp_path):
    folder = SHARED / "cameras/dji-brighton"
    scene = mitoc.open(mitoc.build(folder / "images", tmp_path / "scene", align=True, dsr=8))
    frames = {frame.original: frame for frame in scene.components}
    ties = json.loads((folder / "ties.json").read_text())[::4]
    first, second = (
        np.array([ecef(*frames[tie[n]].pixel_to_ground(*tie[n + 1 : n + 3]), 0) for tie in ties])
        for n in (0, 3)
    )
    assert np.median(np.linalg.norm(first - second, axis=1)) < 0.1
    for pose in json.loads((folder / "reference-poses.json").read_text())["frames"]:
        record = frames[pose["file"]].image.tre("SENSRB").fields()
        place = ecef(record.number("LATITUDE_OR_X"), record.number("LONGITUDE_OR_Y"), 0)
        assert np.linalg.norm(place - ecef(pose["lat"], pose["lon"], 0)) < 1
