import numpy as np
import pytest
import rasterio

import mitoc
from tests.support.hills import save_dem
from tests.support.photos import save_survey, slope, survey
from tests.support.truth import GROUND


@pytest.mark.filterwarnings("error::mitoc.MitocWarning")
def test_a_chip_of_an_appended_aligned_compressed_scene_over_terrain_at_a_url(run, nginx, tmp_path):
    shots, scene = list(survey()), nginx.root / "scene"
    photos = sorted(save_survey(tmp_path / "card", shots).iterdir())
    ground = ["--dem", save_dem(tmp_path / "dem.tif", slope, reach=200, post=2), "--dem-heights", "ellipsoid"]
    run(
        "build",
        *photos[:10],
        "-o",
        scene,
        "--align",
        "--compress",
        "j2k",
        "--dsr",
        2,
        "--marking",
        "S,REL=USA GBR",
        *ground,
    )
    run("build", tmp_path / "card", "-o", scene, "--append")
    point, path = GROUND.point(22, 5), tmp_path / "chip.ntf"
    run(
        "chip",
        f"{nginx.url}/scene/",
        "--at",
        "{lat},{lon}".format(**point),
        "--radius",
        6,
        "--compress",
        "jpeg",
        "-o",
        path,
    )

    assert mitoc.validate(path, against=scene, decode=True).errors == []
    hits = mitoc.open(path).locate(**point)
    whole = {hit.original: (hit.row, hit.col) for hit in mitoc.open(scene).locate(**point)}
    assert ({hit.original for hit in hits}, {hit.component.volume.number for hit in hits}) == (
        set(whole),
        {1, 2},
    )
    for hit in hits:
        camera, _ = shots[int(hit.original[:2])]
        assert (hit.full_row, hit.full_col) == pytest.approx(whole[hit.original], abs=1e-3)
        assert camera.metres(hit.full_row, hit.full_col, slope) == pytest.approx(
            (22, 5), abs=1.5
        )  # the GPS's error
        assert (hit.ground, str(hit.marking)) == ("dem", "SECRET//REL USA GBR")
        top, left = round(hit.full_row - hit.row), round(hit.full_col - hit.col)
        _, rows, cols = hit.component.image.shape
        with rasterio.open(tmp_path / "card" / hit.original) as photo:
            np.testing.assert_array_equal(
                hit.component.image.read(), photo.read()[:, top : top + rows, left : left + cols]
            )
    with rasterio.open(path) as chip:
        assert (chip.tags()["NITF_FSCLAS"], chip.tags()["NITF_FSREL"]) == ("S", "USA GBR")
