import json
import os
import shutil
import subprocess
import sys

import pytest

import mitoc
from tests.support.truth import GROUND, Camera

MITOC = [sys.executable, "-m", "mitoc"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and a POSIX shell")
@pytest.mark.parametrize("redirection", [">/dev/full", ">&-", "broken pipe"])
@pytest.mark.parametrize("flags", ["info", "locate --lat 46.2 --lon 7.4 --csv", "validate --help"])
def test_a_failed_standard_output_gives_one_line(flown, redirection, flags):
    reading, writing = os.pipe()
    os.close(reading)
    shell = ["sh", "-c", f'exec "$@" {redirection * (">" in redirection)}', "sh"]
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    result = subprocess.run(
        [*shell, *MITOC, *flags.split(), flown.scene],
        stdout=writing,
        stderr=subprocess.PIPE,
        text=True,
        env=buffered,
    )
    os.close(writing)
    [line] = result.stderr.splitlines()
    assert (result.returncode, line.startswith("Error: standard output")) == (1, True)


def test_an_unexpected_fault_is_named_and_its_trace_can_be_had(run, flown, monkeypatch):
    monkeypatch.setattr(mitoc, "info", lambda _: {}["lost"], raising=False)
    [line] = run("info", flown.scene, code=1).stderr.splitlines()
    assert ("unexpected KeyError: 'lost'" in line, "--traceback" in line) == (True, True)
    with pytest.raises(KeyError):
        run("--traceback", "info", flown.scene)


@pytest.mark.parametrize("command", ["build", "composite", "chip --bbox 7,46,8,47", "footprints", "library"])
@pytest.mark.parametrize("skip", [[], ["--skip-bad"]])
def test_a_fault_is_printed_once(run, flown, tmp_path, command, skip):
    (tmp_path / "cut.ntf").write_bytes(next(flown.frames.iterdir()).read_bytes()[:3000])
    out = tmp_path / ("out.kml" if command == "footprints" else "out.ntf")
    words = ["library", "add", out] if command == "library" else [*command.split(), "-o", out]
    result = run(*words, flown.frames, tmp_path / "cut.ntf", *skip, code=0 if skip else 1)
    assert (result.stderr.count("the file is truncated"), out.exists()) == (1, bool(skip))


@pytest.mark.parametrize("stage", ["Checking frames", "Compositing", "Writing"])
@pytest.mark.parametrize("kind", ["C", "E"])
def test_a_frame_that_is_deleted_during_a_build_is_skipped(flown, tmp_path, stage, kind):
    frames = shutil.copytree(flown.frames, tmp_path / "in")
    last = mitoc.open(frames).components[-1]

    def delete(now, *_):
        if now == stage and os.path.exists(last.path):
            os.unlink(last.path)

    with pytest.warns(mitoc.MitocWarning, match=f"skipped .*{os.path.basename(last.path)}"):
        files = mitoc.build(
            frames, tmp_path / "out", type=kind, max_components=1, skip_bad=True, jobs=1, progress=delete
        )
    assert [c.image_id for c in mitoc.open(files).components if c.present] == list(flown.cameras)[:-1]
    assert mitoc.validate(tmp_path / "out").errors == []


@pytest.mark.parametrize("job", ["chip", "composite"])
def test_a_frame_that_is_deleted_after_opening_is_skipped(flown, tmp_path, job):
    scene = mitoc.open(shutil.copytree(flown.frames, tmp_path / "in"))
    os.unlink(scene.components[0].path)
    area = [mitoc.Area.circle(lat=46.2, lon=7.4, radius=500)] * (job == "chip")
    with pytest.raises(mitoc.FormatError, match="cannot be read"):
        getattr(mitoc, job)(scene, *area, tmp_path / "out.ntf")
    with pytest.warns(mitoc.MitocWarning, match="skipped .*cannot be read"):
        getattr(mitoc, job)(scene, *area, tmp_path / "out.ntf", skip_bad=True)
    assert len(mitoc.open(tmp_path / "out.ntf").components) == (5 if job == "chip" else 1)


@pytest.mark.parametrize(
    ("time", "flags", "warned"),
    [("15101500", [], True), ("14111400", [], False), ("15101500", ["--look-gap", 600], False)],
)
def test_a_long_pause_in_a_look_is_pointed_out(run, tmp_path, time, flags, warned):
    Camera().save(tmp_path / "in" / "a", 1)
    Camera(50).save(tmp_path / "in" / "b", 2, time=f"202603{time}")
    said = run("build", tmp_path / "in", "-o", tmp_path / "out", *flags).stderr
    assert ("24.0 hours" in said and "--look-gap" in said) if warned else not said


def test_a_first_add_that_fails_leaves_no_library(run, tmp_path):
    (tmp_path / "empty").mkdir()
    run("library", "add", tmp_path / "lib.db", tmp_path / "empty", code=1)
    assert os.listdir(tmp_path) == ["empty"]


@pytest.mark.parametrize(("misses", "named"), [(1, "row 4 (point 1, Far)"), (30, "rows 4-33")])
def test_rows_with_no_hit_are_named(run, flown, tmp_path, misses, named):
    (tmp_path / "p.csv").write_text("name,lat,lon\nNear,46.2,7.4\n\n" + "Far,1,2\n" * misses)
    assert f"had no hit: {named}." in run("locate", flown.scene, "--points", tmp_path / "p.csv").stderr


@pytest.mark.parametrize("form", ["bbox", "geojson", "wkt"])
def test_a_wide_area_keeps_to_its_side_of_the_earth(run, tmp_path, form):
    Camera().save(tmp_path / "in" / "inside", "EUROPE_1")
    Camera(ground=type(GROUND)(30, 150)).save(tmp_path / "in" / "outside", "EUROPE_2")
    ring = [(-100, 0), (100, 0), (100, 60), (-100, 60), (-100, 0)]
    texts = {
        "geojson": json.dumps({"type": "Polygon", "coordinates": [ring]}),
        "wkt": "POLYGON ((-100 0, -100 60, 100 60, 100 0, -100 0))",
    }
    (tmp_path / "area").write_text(texts.get(form, ""))
    area = ["--bbox=-100,0,100,60"] if form == "bbox" else ["--aoi", tmp_path / "area"]
    assert [
        hit["image_id"] for hit in json.loads(run("locate", tmp_path / "in", *area, "--json").stdout)
    ] == ["EUROPE_1"]
    run("chip", tmp_path / "in", *area, "-o", tmp_path / "chip.ntf")
    assert [c.image_id[:8] for c in mitoc.open(tmp_path / "chip.ntf").components] == ["EUROPE_1"]
    for name, found in (("inside", 1), ("outside", 0)):
        run("library", "add", tmp_path / f"{name}.db", tmp_path / "in" / name)
        assert (
            len(json.loads(run("library", "search", tmp_path / f"{name}.db", *area, "--json").stdout))
            == found
        )
