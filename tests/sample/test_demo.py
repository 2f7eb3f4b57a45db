import os

import mitoc
from tests.support.truth import REPOSITORY


def test_the_demo_runs_the_main_job(run, tmp_path):
    assert "Look 2" in run("demo", tmp_path).stdout
    assert sorted(os.listdir(tmp_path)) == [
        "chip.ntf",
        "dem.tif",
        "frames",
        "overview.pgw",
        "overview.png",
        "scene",
        "targets.csv",
    ]
    scene = mitoc.open(tmp_path / "scene")
    assert [(look.sensor.id, look.coverage.holes) for look in scene.looks] == [("CAM1", 1), ("THERM1", 0)]
    assert mitoc.open(tmp_path / "chip.ntf").locate(lat=47.2009, lon=2.399) != []
    assert "--overwrite" in run("demo", tmp_path, code=1).stderr


def test_the_sample_scene_is_whole_and_small():
    scene = mitoc.open(REPOSITORY / "data" / "scene")
    assert ([len(volume.components) for volume in scene.volumes], scene.problems) == ([14, 13, 12], [])
    assert all(component.present for component in scene.components)
    assert sum(path.stat().st_size for path in (REPOSITORY / "data").rglob("*")) < 3_000_000
