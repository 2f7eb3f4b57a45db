import os
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import mitoc
from mitoc import nitf
from tests.support import craft
from tests.support.truth import GROUND, Camera, flight, gdal_read

BIG = Camera(shape=(1000, 1000))
NOISE = np.random.default_rng(1).integers(0, 255, BIG.shape, "u1")


def cut(source, area, path, **options):
    return mitoc.open(mitoc.chip(mitoc.open(source), area, path, **options))


def ichipb(image):
    record = image.tre("ICHIPB").fields()
    points = {
        f"{side}_{n}": (float(record[f"{side}_ROW_{n}"]), float(record[f"{side}_COL_{n}"]))
        for side in ("OP", "FI")
        for n in (11, 12, 21, 22)
    }
    return points | {
        "size": (int(record["FI_ROW"]), int(record["FI_COL"])),
        "scale": float(record["SCALE_FACTOR"]),
    }


def test_an_rpc_stays_unchanged_and_ichipb_leads_to_it(tmp_path):
    source = craft.save(
        tmp_path / "a.ntf", craft.image(NOISE, craft.tactical(1), tres=craft.rpc00b(46.2, 7.4))
    )
    with (
        rasterio.open(source) as frame,
        rasterio.transform.RPCTransformer(frame.rpcs, RPC_PIXEL_ERROR_THRESHOLD=1e-4) as gdal,
    ):
        lon, lat = gdal.xy(
            [600.1, 600.1, 663.9, 663.9], [700.1, 763.9, 763.9, 700.1], zs=[100] * 4, offset="ul"
        )
    [piece] = cut(source, shapely.Polygon(zip(lon, lat, strict=True)), tmp_path / "c.ntf").components
    assert bytes(piece.image.tre("RPC00B")) == craft.rpc00b(46.2, 7.4)
    assert (ichipb(piece.image)["FI_11"], ichipb(piece.image)["FI_22"], piece.model) == (
        (600.5, 700.5),
        (663.5, 763.5),
        "rpc",
    )
    np.testing.assert_array_equal(piece.image.read()[0], NOISE[600:664, 700:764])


def test_a_chip_of_a_chip_leads_to_the_original(tmp_path):
    source = mitoc.build(BIG.save(tmp_path / "a.ntf", pixels=NOISE), tmp_path / "scene", dsr=4)
    cut(source, BIG.window_area(100, 200, 300, 300), tmp_path / "one.ntf")
    second = cut(tmp_path / "one.ntf", BIG.window_area(110, 220, 30, 40), tmp_path / "two.ntf")
    [piece] = second.components
    assert (ichipb(piece.image)["FI_11"], ichipb(piece.image)["size"]) == ((110.5, 220.5), (1000, 1000))
    assert [tre.tag for tre in piece.image.tres] == ["ICHIPB", "BLOCKA"]
    assert piece.full_to_pixel(*piece.pixel_to_full(3.25, 4)) == pytest.approx((3.25, 4))
    assert ichipb(second.volumes[0].composite)["size"] == mitoc.open(source).volumes[0].composite.shape[1:]
    together = mitoc.open(source, tmp_path / "one.ntf", tmp_path / "two.ntf")
    edges = {
        (a.path, b.path)
        for a, b, kind in together.graph.edges(data="kind")
        if kind == "chipped-from" and isinstance(a, mitoc.Volume)
    }
    assert edges == {
        (str(tmp_path / "one.ntf"), str(source[0])),
        (str(tmp_path / "two.ntf"), str(tmp_path / "one.ntf")),
    }


@pytest.mark.parametrize(
    ("full", "first", "cut_first"),
    [
        (lambda row, col: (100 + 4 * row, 200 + 4 * col), (102, 202), (142, 282)),
        (lambda row, col: (100 + col, 900 - row), (100.5, 899.5), (120.5, 889.5)),
    ],
)
def test_reduced_and_turned_sources(tmp_path, full, first, cut_first):
    camera = Camera(shape=(64, 64), pixel=4)
    corners = [(0.5, 0.5), (0.5, 63.5), (63.5, 0.5), (63.5, 63.5)]
    link = craft.ichipb(corners, [full(*corner) for corner in corners], BIG.shape, 4)
    image = craft.image(
        NOISE[:64, :64],
        craft.tactical(1),
        tres=link + craft.blocka(BIG.corners, 1000),
        position="G" + craft.igeolo(camera.corners),
    )
    source = craft.save(tmp_path / "a.ntf", image)
    assert mitoc.open(source).components[0].pixel_to_full(0.5, 0.5) == pytest.approx(first)
    ring = [BIG.point(*full(*corner)) for corner in [(10, 20), (10, 40), (30, 40), (30, 20)]]
    chip = cut(source, shapely.Polygon([(p["lon"], p["lat"]) for p in ring]), tmp_path / "c.ntf")
    assert (ichipb(chip.components[0].image)["FI_11"], ichipb(chip.components[0].image)["scale"]) == (
        cut_first,
        4,
    )
    [hit] = chip.locate(**BIG.point(*full(15, 25)))
    assert (hit.row, hit.col, hit.full_row, hit.full_col) == pytest.approx((5, 5, *full(15, 25)), abs=0.01)


def test_a_source_with_no_mapping_gives_a_piece_with_none(tmp_path):
    source = BIG.save(tmp_path / "a.ntf", pixels=NOISE, tres=craft.tre("ICHIPB", "01" + "0" * 222))
    with pytest.warns(mitoc.MitocWarning, match="IGEOLO alone"):
        chip = cut(source, mitoc.Area.circle(**GROUND.point(0, 0), radius=9), tmp_path / "c.ntf")
    [hit] = chip.locate(**GROUND.point(0, 0))
    assert (hit.full_row, hit.component.image.tre("ICHIPB").data[:2]) == (None, b"01")


def test_an_area_that_reaches_outside_is_clipped(tmp_path):
    chip = cut(
        BIG.save(tmp_path / "a.ntf", pixels=NOISE), BIG.window_area(-50, -70, 80, 90), tmp_path / "c.ntf"
    )
    np.testing.assert_array_equal(chip.components[0].image.read()[0], NOISE[:30, :20])
    assert all(b"-" not in image.tre("ICHIPB").data for image in nitf.open(tmp_path / "c.ntf").images)


def test_a_marker_keeps_its_ground_position(tmp_path):
    camera, pixels = Camera(heading=30, shape=(300, 300)), np.full((300, 300), 10, "u1")
    pixels[140, 170] = 255
    scene = mitoc.open(mitoc.build(camera.save(tmp_path / "a.ntf", pixels=pixels), tmp_path / "scene", dsr=4))
    [path] = mitoc.chip(scene, mitoc.Area.circle(**camera.point(150, 160), radius=30), tmp_path / "c.ntf")
    [hit] = mitoc.open(path).locate(**camera.point(140.5, 170.5))
    assert hit.component.image.read()[0, int(hit.row), int(hit.col)] == 255
    assert (hit.row % 1, hit.col % 1) == pytest.approx((0.5, 0.5), abs=0.01)
    values, east, north = gdal_read(path, 0)
    weight = np.clip(values[0].filled(0) - 10.0, 0, None)
    assert (np.average(east, weights=weight), np.average(north, weights=weight)) == pytest.approx(
        tuple(camera.metres(140.5, 170.5)), abs=0.15
    )


def test_the_higher_marking_wins(tmp_path):
    Camera().save(tmp_path / "in" / "a", 1)
    Camera(60).save(tmp_path / "in" / "b", 2, marking={"clas": "R"})
    cut(tmp_path / "in", mitoc.Area.circle(**GROUND.point(30, 0), radius=9), tmp_path / "c.ntf")
    file = nitf.open(tmp_path / "c.ntf")
    assert [file.header["FSCLAS"], *(image.header["ISCLAS"] for image in file.images)] == ["R", "R", "U", "R"]


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["pixel", "block", "component"]), st.sampled_from("ABCE"))
def test_pieces_equal_their_windows_and_cover_the_area(tmp_path_factory, seed, mode, kind):
    folder, random = tmp_path_factory.mktemp("flight"), np.random.default_rng(seed)
    cameras = flight(folder / "in", seed=seed, frames=2)
    paths = mitoc.build(folder / "in", folder / "scene", type=kind, dsr=4, max_components=3)
    centre = random.uniform(0, 90, 2)
    shape = shapely.MultiPoint(centre + random.normal(0, random.uniform(1, 50), (6, 2))).convex_hull.union(
        shapely.Point(9, 9).buffer(1)
    )
    shape = shape.difference(shapely.Point(centre).buffer(3))
    area = shapely.transform(shape, lambda points: np.column_stack(GROUND.degrees(*points.T)[::-1]))
    pieces = {
        piece.image_id[:26]: piece for piece in cut(paths, area, folder / "c.ntf", mode=mode).components
    }
    for name, camera in cameras.items():
        needed = shapely.transform(shape, lambda points, c=camera: c.pixel(*points.T).T).intersection(
            shapely.box(0, 0, 120, 160)
        )
        assert (name[:26] in pieces) == (not needed.is_empty)
        if needed.is_empty:
            continue
        piece = pieces[name[:26]]
        assert (piece.image.tre("ICHIPB") is None) == (piece.image_id == name) == (mode == "component")
        start = np.round(piece.pixel_to_full(0, 0)).astype(int)
        stop = start + piece.shape[1:]
        np.testing.assert_array_equal(
            piece.image.read()[0], camera.photograph()[start[0] : stop[0], start[1] : stop[1]]
        )
        slack = np.concatenate([np.array(needed.bounds[:2]) - start, stop - needed.bounds[2:]])
        assert slack.min() > -0.01
        assert (
            slack.max()
            <= {"pixel": 2 if min(piece.shape[1:]) == 2 else 1.01, "block": 33, "component": 160}[mode]
        )
        assert mode != "block" or not (start % 32).any()


@pytest.mark.parametrize("window", [(50, 50, 1, 1), (0, 0, 1, 1), (20, 10, 2, 140)])
def test_tiny_and_thin_pieces_of_fine_frames_stay_exact(tmp_path, window):
    camera = Camera(heading=25, pixel=0.05, keystone=0.03)
    listing = craft.mitoca(
        [("1", None, camera.corners, None)],
        camera.corners,
        (30, 40),
        scene="F",
        type="000",
        composite="000",
        index_type="0",
    )
    source = craft.save(tmp_path / "a.ntf", craft.image(camera.photograph(), "F1"), tres=listing)
    chip = cut(source, camera.window_area(*window), tmp_path / "c.ntf")
    [hit] = chip.locate(**camera.point(window[0] + 0.5, window[1] + window[3] / 2))
    assert hit.component.shape[1:] == (2, max(2, window[3]))
    assert (hit.full_row, hit.full_col) == pytest.approx(
        (window[0] + 0.5, window[1] + window[3] / 2), abs=0.1
    )


def test_volumes_keep_their_numbers_and_composites_lead_to_their_sources(flown, tmp_path):
    scene = mitoc.open(flown.scene)
    [path] = mitoc.chip(scene, mitoc.Area.circle(**GROUND.point(100, 20), radius=300), tmp_path / "c.ntf")
    chip = mitoc.open(path)
    assert [(v.look.number, v.number, v.dsr, v.is_chip) for v in chip.volumes] == [
        (1, 1, 1, True),
        (1, 2, 1, True),
    ]
    for index, volume in enumerate(chip.volumes):
        _, east, north = gdal_read(path, index)
        _, source_east, source_north = gdal_read(scene.volumes[index].path, 0)
        link = ichipb(volume.composite)
        for n in (11, 12, 21, 22):
            here, there = np.subtract(link[f"OP_{n}"], 0.5), np.subtract(link[f"FI_{n}"], 0.5)
            for mine, theirs, axis in ((east, source_east, 1), (north, source_north, 0)):
                steps = np.diff(mine, axis=axis).mean(), np.diff(theirs, axis=axis).mean()
                assert mine[0, 0] + here[axis] * steps[0] == pytest.approx(
                    theirs[0, 0] + there[axis] * steps[1], abs=0.05
                )
    both = mitoc.open(flown.scene, path)
    assert [(v.number, len(v.components)) for v in both.volumes] == [(1, 3), (1, 3), (2, 3), (2, 3)]
    assert sum(kind == "chipped-from" for _, _, kind in both.graph.edges(data="kind")) == 2 + 6


@pytest.mark.parametrize(("source_dsr", "side", "expected"), [(1.5, 900, 1.5), (8, 900, 1.75), (8, 200, 1)])
def test_the_default_dsr(tmp_path, source_dsr, side, expected):
    paths = mitoc.build(BIG.save(tmp_path / "a.ntf", pixels=NOISE), tmp_path / "scene", dsr=source_dsr)
    [volume] = cut(paths, BIG.window_area(10, 10, side, 100), tmp_path / "c.ntf").volumes
    assert volume.dsr == pytest.approx(expected, abs=0.011)
    assert volume.dsr == 1 or max(volume.composite.shape) >= 512


def test_whole_frames_with_no_composite_are_still_a_separate_volume(flown, tmp_path):
    cut(
        flown.scene,
        mitoc.Area.circle(**GROUND.point(0, 0), radius=900),
        tmp_path / "c.ntf",
        mode="component",
        composite=False,
    )
    assert len(nitf.open(tmp_path / "c.ntf").images) == 6
    assert [volume.is_chip for volume in mitoc.open(flown.scene, tmp_path).volumes] == [
        False,
        True,
        False,
        True,
    ]


@pytest.mark.parametrize("by_way_of", [None, "E"])
def test_support_data_stays_byte_for_byte(tmp_path, by_way_of):
    lut = np.arange(256, dtype="u1")[None, ::-1]
    extras = {
        "tres": craft.tre("HEADER", "h"),
        "graphics": [craft.graphic(2, 1, 40, 60)],
        "texts": [craft.text(b"about the frame", marking={"clas": "C"})],
        "extensions": [
            craft.des("TRE_OVERFLOW", craft.tre("SPILT", b"\xff"), overflow=b"IXSHD 001"),
            craft.des("XML_DATA_CONTENT", b"<a/>"),
        ],
    }
    options = {
        "udid": craft.tre("USER", "u"),
        "tres": craft.tre("ODD", b"\0\1"),
        "overflow": 1,
        "comments": ["one", "two"],
        "luts": lut,
    }
    source = Camera().save(
        tmp_path / "in" / "a.ntf", craft.tactical(1) + " and a title", file=extras, **options
    )
    Camera(500).save(tmp_path / "in" / "b.ntf", 2, file={"texts": [craft.text(b"about another frame")]})
    scene = mitoc.build(tmp_path / "in", tmp_path / "scene", type=by_way_of) if by_way_of else tmp_path / "in"
    [piece] = cut(scene, Camera().window_area(30, 45, 20, 30), tmp_path / "c.ntf").components
    file, original = nitf.open(tmp_path / "c.ntf"), nitf.open(source).images[0]
    assert [tre for tre in piece.image.tres if tre.tag != "ICHIPB"] == original.tres
    assert [piece.image.header.to_dict()[name] for name in ("COMMENTS", "BANDS")] == [
        original.header.to_dict()[name] for name in ("COMMENTS", "BANDS")
    ]
    assert piece.image.header["IID2"].endswith(" and a title")
    assert [segment.data.read() for segment in (*file.texts, *file.des)] == [b"about the frame", b"<a/>"]
    assert (file.graphics[0].location, file.graphics[0].attachment_level) == (
        (10, 15),
        piece.image.display_level,
    )
    assert (file.tre("HEADER").data, file.header["FSCLAS"]) == (b"h", "C")


def test_ids_stay_unique_within_a_second_and_between_processes(flown, tmp_path):
    point = GROUND.point(0, 0)
    place = ["--lat", str(point["lat"]), "--lon", str(point["lon"]), "--radius", "5"]
    runs = [
        subprocess.Popen(
            [sys.executable, "-m", "mitoc", "chip", flown.scene, *place, "-o", tmp_path / f"p{n}.ntf"]
        )
        for n in range(2)
    ]
    mitoc.chip(
        mitoc.open(flown.scene), [mitoc.Area.circle(**point, radius=5)] * 3, tmp_path / "e.ntf", each=True
    )
    assert [run.wait() for run in runs] == [0, 0]
    ids = [image.image_id for path in tmp_path.iterdir() for image in nitf.open(path).images]
    assert len(set(ids)) == len(ids) == 10
    assert {name[:26] for name in ids if name[26] != "C"} == {craft.tactical(1)[:26]}


def test_each_feature_gets_a_chip_or_none_does(flown, tmp_path):
    scene = mitoc.open(flown.scene)
    areas = [mitoc.Area.circle(**GROUND.point(east, 0), radius=5) for east in (0, 5000, 130)]
    with pytest.raises(mitoc.NotFoundError, match="feature 2: the area misses"):
        mitoc.chip(scene, areas, tmp_path / "chips", each=True)
    assert os.listdir(tmp_path) == []
    with pytest.warns(mitoc.MitocWarning, match="skipped feature 2"):
        paths = mitoc.chip(scene, areas, tmp_path / "chips", each=True, skip_bad=True)
    assert [path.name for path in paths] == ["chip-001.ntf", "chip-003.ntf"]
    assert mitoc.open(paths[1]).locate(**GROUND.point(130, 0)) != []


def test_absent_frames_are_listed(flown, tmp_path):
    scene = mitoc.open(f"{flown.scene}/*.ntf", f"{flown.scene}/frames/*volume0001*")
    area = mitoc.Area.circle(**GROUND.point(75, 0), radius=20)
    with pytest.raises(mitoc.MissingFramesError, match=craft.tactical(4)):
        mitoc.chip(scene, area, tmp_path / "c.ntf")
    assert os.listdir(tmp_path) == []
    with pytest.warns(mitoc.MitocWarning, match=craft.tactical(4)):
        assert [
            v.number
            for v in mitoc.open(mitoc.chip(scene, area, tmp_path / "c.ntf", allow_missing=True)).volumes
        ] == [1]


def test_output_beyond_one_file_is_split(tmp_path):
    corners = Camera(shape=(4, 4)).corners
    for part in range(2):
        images = [
            craft.image(
                np.ones((4, 4), "u1"), craft.tactical(550 * part + n + 1), corners=corners, level=n + 1
            )
            for n in range(550)
        ]
        craft.save(tmp_path / "in" / str(part), *images)
    paths = mitoc.chip(
        mitoc.open(tmp_path / "in"),
        mitoc.Area.circle(**GROUND.point(0, 0), radius=9),
        tmp_path / "c.ntf",
        mode="component",
    )
    assert [path.name for path in paths] == ["c.ntf", "c-part2.ntf"]
    assert sum(component.present for component in mitoc.open(paths).components) == 1100
