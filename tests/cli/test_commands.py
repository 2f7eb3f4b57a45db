import csv
import io
import json
import os
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest
import rasterio
import shapely

from mitoc.cli import cli
from tests.support import craft
from tests.support.truth import GROUND, Camera


def at(east, north):
    point = GROUND.point(east, north)
    return ["--lat", point["lat"], "--lon", point["lon"]]


def test_info_draws_the_tree_and_prints_json(run, flown):
    text = run("info", f"{flown.scene}/*.ntf").stdout
    assert all(
        part in text
        for part in (craft.ROOT, "Look 1", "Volume 2", "6 absent", "voids", "DSR 4", "2026-03-14 10:00:01")
    )
    [scene] = json.loads(run("info", flown.scene, "--json").stdout)["scenes"]
    [look] = scene["looks"]
    assert (scene["scene_id"], look["look"], [volume["volume"] for volume in look["volumes"]]) == (
        craft.ROOT,
        1,
        [1, 2],
    )
    assert all(
        os.path.isfile(component["path"]) for volume in look["volumes"] for component in volume["components"]
    )


def test_locate_by_point_table_pixel_and_area(run, flown, tmp_path):
    hits = json.loads(run("locate", flown.scene, *at(10, 20), "--json").stdout)
    assert set(hits[0]) >= {
        "scene_id",
        "look",
        "volume",
        "image_id",
        "path",
        "segment",
        "row",
        "col",
        "model",
    }
    assert (hits[0]["image_id"], "point" in hits[0]) == (craft.tactical(1), False)
    assert (hits[0]["row"], hits[0]["col"]) == pytest.approx(
        tuple(flown.cameras[craft.tactical(1)].pixel(10, 20)), abs=0.01
    )
    table = tmp_path / "points.csv"
    table.write_text("name,lat,lon\nfar,0,0\nnear,{1},{3}\n".format(*at(10, 20)))
    assert json.loads(run("locate", flown.scene, "--points", table, "--json").stdout) == [
        hit | {"point": 1} for hit in hits
    ]
    rows = list(csv.DictReader(io.StringIO(run("locate", flown.scene, "--points", table, "--csv").stdout)))
    assert [(row["name"], row["image_id"]) for row in rows] == [("near", hit["image_id"]) for hit in hits]
    for where in (["--pixel", "40,30", "--volume", 2], ["--window", "30,20,9,9", "--volume", 2]):
        assert {hit["volume"] for hit in json.loads(run("locate", flown.scene, *where, "--json").stdout)} == {
            2
        }
    assert len(json.loads(run("locate", flown.scene, "--bbox", "7,46,8,47", "--json").stdout)) == 6
    assert craft.tactical(1) in run("locate", flown.frames, *at(0, 0)).stdout


def test_no_hits_is_a_success_with_a_reason(run, flown):
    result = run("locate", flown.scene, *at(-90, 240), "--json")
    assert (result.stdout, result.stderr) == ("[]\n", "No frame found; the point is in a void of volume 1.\n")
    assert "swapped" in run("locate", flown.scene, "--lat", 7.4, "--lon", 46.2).stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ["locate"],
        ["locate", "--lat", "46"],
        ["locate", "--lat", "nan", "--lon", "7"],
        ["locate", "--pixel", "1,2"],
        ["locate", "--pixel", "9999,2", "--volume", "1"],
        ["chip", "-o", "c.ntf", "--lat", "46.2", "--lon", "7.4"],
        ["chip", "-o", "c.ntf", "--bbox", "1,2,3"],
        ["composite", "-o", "c.gif"],
        ["build", "-o", "out", "--dsr", "0.5"],
        ["build", "-o", "out", "--max-components", "0"],
    ],
)
def test_bad_usage_exits_2_and_writes_nothing(run, flown, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    run(arguments[0], flown.scene, *arguments[1:], code=2)
    assert os.listdir() == []


def test_composite_chip_and_footprints(run, flown, tmp_path):
    for name, flags in (("plain.png", []), ("drawn.png", ["--outlines"])):
        run("composite", flown.scene, "-o", tmp_path / name, *flags)
    with rasterio.open(tmp_path / "plain.png") as plain, rasterio.open(tmp_path / "drawn.png") as drawn:
        assert ((plain.read(1) == plain.read(3)).all(), (drawn.read(1) == drawn.read(3)).all()) == (
            True,
            False,
        )
    assert "--overwrite" in run("composite", flown.scene, "-o", tmp_path / "plain.png", code=1).stderr
    assert (
        run("chip", flown.scene, "--window", "30,20,9,9", "--volume", 1, "-o", tmp_path / "c.ntf").stdout
        == f"{tmp_path / 'c.ntf'}\n"
    )
    assert (
        "misses" in run("chip", flown.scene, "--bbox", "-9,1,-8,2", "-o", tmp_path / "no.ntf", code=1).stderr
    )
    for name in ("f.geojson", "f.kml"):
        run("footprints", flown.scene, "-o", tmp_path / name)
    features = json.loads((tmp_path / "f.geojson").read_text())["features"]
    assert [feature["properties"]["kind"] for feature in features] == ["look"] + ["volume"] * 2 + [
        "component"
    ] * 6
    outline = shapely.geometry.shape(features[3]["geometry"])
    assert outline.exterior.is_ccw
    assert (
        outline.hausdorff_distance(
            shapely.geometry.shape(flown.cameras[craft.tactical(1)].window_area(0, 0, 120, 160))
        )
        < 1e-8
    )
    assert len(ElementTree.parse(tmp_path / "f.kml").findall(".//{*}Polygon")) == 9
    assert (
        len(
            run(
                "chip", flown.scene, "--aoi", tmp_path / "f.kml", "--each", "-o", tmp_path / "each"
            ).stdout.split()
        )
        == 9
    )


def test_an_area_picks_its_scene_among_several(run, tmp_path):
    Camera().save(tmp_path / "in" / "a", 1)
    Camera(900).save(tmp_path / "in" / "b", craft.tactical(1, root="15MAR26A10100043ZZ"))
    assert "2 files" in run("build", tmp_path / "in", "-o", tmp_path / "out", "--type", "e").stdout
    run("chip", tmp_path / "out", *at(900, 0), "--radius", 5, "-o", tmp_path / "c.ntf")
    assert "15MAR26A10100043ZZ" in run("info", tmp_path / "c.ntf").stdout
    assert "--scene" in run("composite", tmp_path / "out", "-o", tmp_path / "c.png", code=2).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress(flown, tmp_path):
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "mitoc", "composite", flown.scene, "-o", tmp_path / "c.png"]
    subprocess.run(command, stderr=theirs, check=True, env=os.environ | {"TERM": "xterm"})
    assert b"Compositing" in os.read(ours, 1 << 16)


def commands(group, path=()):
    yield path
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, (*path, name))


@pytest.mark.parametrize("path", list(commands(cli)), ids=" ".join)
def test_every_help_has_an_example(run, path):
    assert f"Example:\n    mitoc {' '.join(path)}" in run(*path, "--help").stdout


@pytest.mark.parametrize("name", ["build", "chip", "composite", "crops", "locate"])
def test_help_has_every_flag_once_and_the_common_ones_first(run, name):
    sections = re.split(r"\n\n(?=\w[\w ]*:\n)", run(name, "--help").stdout)[1:]
    flags = [re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", section) for section in sections]
    wanted = [flag.opts[-1] for flag in cli.commands[name].params if flag.opts[-1].startswith("--")]
    assert sorted(flag for section in flags for flag in section) == sorted([*wanted, "--help"])
    assert (flags[0][0] in ("--output", "--at"), len(flags[0]) <= 12, "--scene" in flags[0]) == (
        True,
        True,
        False,
    )
