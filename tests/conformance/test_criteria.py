"""Each criterion, with a fault planted in a scene that is otherwise clean."""

import json

import numpy as np
import pytest

import mitoc
from tests.support import craft, foreign
from tests.support.truth import GROUND, SHARED, Camera, needs_shared

CAMERAS = [Camera(100 * n, heading=10) for n in range(2)]
BOUNDS = Camera(50, shape=(50, 80), pixel=4)
SUPPORT = craft.acftb() + craft.tre("AIMIDB", " " * 89)
LOOK = "022" + craft.tactical(900, "C01")[18:] + "".join(craft.location(*corner) for corner in BOUNDS.corners)


def rows(first=1):
    offsets = [
        np.floor(BOUNDS.pixel(*camera.metres(*camera.corner_pixels.T)).T).astype(int) for camera in CAMERAS
    ]
    return [
        [craft.tactical(first + n)[18:], n + 2, camera.corners, offsets[n]]
        for n, camera in enumerate(CAMERAS)
    ]


def volume(
    path,
    *,
    first=1,
    change=None,
    listing=None,
    frame=None,
    inside=b"",
    file=None,
    corners=BOUNDS.corners,
    shape=BOUNDS.shape,
    **fields,
):
    listed = rows(first)
    if change:
        listed[0][change[0]] = change[1]
    table = craft.mitoca(listing or listed, corners, shape, **fields)
    images = [
        craft.image(
            np.ones(BOUNDS.shape, "u1"),
            craft.tactical(901, "C02"),
            corners=BOUNDS.corners,
            tres=SUPPORT + (table if inside else b""),
        )
    ]
    for n, camera in enumerate(CAMERAS):
        options = {"level": n + 2, "tres": craft.acftb()} | (frame or {} if n else {})
        images.append(
            craft.image(camera.photograph(), craft.tactical(first + n), corners=camera.corners, **options)
        )
    return craft.save(path, *images, **{"tres": b"" if inside else table, **(file or {})})


def errors(*sources, **options):
    return {finding.criterion for finding in mitoc.validate(sources, **options).errors}


def test_the_clean_scene_has_no_findings(tmp_path):
    assert mitoc.validate(volume(tmp_path / "a")) == []


@pytest.mark.parametrize(
    ("criterion", "fault", "field"),
    [
        ("5.1.1", {"sensor": "CAM\x07  VHFR021"}, "SENSOR_ID"),
        ("5.1.2", {"sensor": "  CAM1VHFR021"}, "SENSOR_ID"),
        ("5.1.3", {"volume": "1     "}, "VOLUME_NUM"),
        ("5.1.3", {"dsr": "   4.00"}, "DSR"),
        ("5.1.4", {"dsr": "0000.50"}, "DSR"),
        ("5.1.4", {"look": "000000"}, "LOOK_INSTANCE"),
        ("5.1.4", {"count": "009"}, "MITOCA"),
        ("5.1.4", {"flag": "0"}, "COMPONENTS_FLAG"),
        ("5.1.4", {"shape": (51, 80)}, "NUM_ROWS"),
        ("5.1.4", {"change": (2, "+99.000000+007.000000" * 4)}, "COMPONENTS[1].COMPONENT_CORNER_1"),
        ("5.1.5", {"composite": "000"}, "UPPER_LEFT_ROW to LOWER_LEFT_COL"),
        ("5.1.5", {"index_type": "0"}, "ISH_INDEX"),
        ("5.1.5", {"look_composite": "---000" + LOOK[25:]}, "LOOK_CORNER_1 to 4"),
        ("5.1.5", {"look_composite": "000000"}, "LOOK_CORNER_1 to 4"),
        ("5.1.5", {"change": (1, 9)}, "COMPONENTS[1].ISH_INDEX"),
        ("5.1.6", {"change": (2, "-" * 84)}, "COMPONENTS[1].COMPONENT_CORNER_1 to 4"),
        ("5.1.6", {"corners": "-" * 84}, "VOLUME_CORNER_1 to 4"),
        ("5.1.6", {"sensor": "      VHFR021"}, "SENSOR_ID"),
        ("5.1.7", {"change": (2, Camera(12, heading=10).corners)}, "COMPONENTS[1].COMPONENT_CORNER_1"),
        ("5.1.7", {"change": (2, CAMERAS[0].corners[[0, 2, 1, 3]])}, "COMPONENTS[1].COMPONENT_CORNER_1 to 4"),
        ("5.1.8", {"inside": True}, "MITOCA"),
        ("5.1.9", {"frame": {"tres": craft.acftb(mode="022")}}, "MPLAN"),
        ("5.1.12", {"composite_id": craft.tactical(901)[18:]}, "VOLUME_COMPOSITE_ID"),
        (
            "5.1.12",
            {"scene": craft.ROOT[:17], "composite_id": craft.tactical(901, "C02")[17:]},
            "SCENE_ID_LEN",
        ),
        ("5.1.13", {"look_composite": "009" + LOOK}, "LOOK_COMPOSITE_INDEX"),
        ("5.1.13", {"look_composite": "001" + LOOK}, "LOOK_COMPOSITE_INDEX"),
        ("5.1.14", {"composite": "007"}, "VOLUME_COMPOSITE_INDEX"),
        ("5.1.14", {"composite": "002"}, "VOLUME_COMPOSITE_INDEX"),
        (
            "5.1.14",
            {"composite": "000", "listing": [[*row[:3], None] for row in rows()]},
            "VOLUME_COMPOSITE_INDEX",
        ),
        ("5.1.15", {"change": (3, rows()[0][3] + (0, 3))}, "COMPONENTS[1].UPPER_LEFT_COL"),
        ("NITF", {"frame": {"level": 2}}, "image 3 IDLVL"),
        ("NITF", {"frame": {"attached": 9}}, "image 3 IALVL"),
        ("NITF", {"frame": {"data": bytes(120 * 160 + 5)}}, "image 3 LI"),
        ("NITF", {"frame": {"marking": {"clas": "S"}}}, "FSCLAS"),
        ("NITF", {"file": {"level": 4}}, "CLEVEL"),
    ],
)
def test_a_planted_fault_is_found(tmp_path, criterion, fault, field):
    path = volume(tmp_path / "a", **fault)
    found = [
        finding
        for finding in mitoc.validate(path).errors
        if (finding.criterion, finding.field) == (criterion, field)
    ]
    assert found
    assert (found[0].path, bool(found[0].found), bool(found[0].expected)) == (str(path), True, True)


@pytest.mark.parametrize(
    ("expected", "second"),
    [
        (set(), {"volume": "000002"}),
        ({"5.1.10"}, {}),
        ({"5.1.11"}, {"volume": "000002", "look": "000002"}),
        ({"5.1.11", "5.1.9"}, {"volume": "000002", "sensor": "OTHER VHFR021"}),
    ],
)
def test_numbers_across_a_scene(tmp_path, expected, second):
    common = {"volumes": "000002", "look_composite": "000" + LOOK}
    assert (
        errors(volume(tmp_path / "a", **common), volume(tmp_path / "b", first=11, **common | second))
        == expected
    )


def test_the_tolerance_sets_the_accuracy(tmp_path):
    path = volume(tmp_path / "a", change=(2, Camera(12, heading=10).corners))
    assert (errors(path), errors(path, tolerance=4)) == ({"5.1.7", "5.1.15"}, set())


def test_clevel_and_lengths(tmp_path):
    path = craft.save(tmp_path / "a", craft.image(np.zeros((2, 3000), "u1")), level=3)
    assert [(f.field, f.expected[:2]) for f in mitoc.validate(path)] == [("CLEVEL", "05")]
    path.write_bytes(craft.nitf() + b"more")
    assert [f.field for f in mitoc.validate(path)] == ["FL"]


def test_it_goes_on_past_a_malformed_mitoca_and_a_broken_file(run, tmp_path):
    good = craft.mitoca(rows(), BOUNDS.corners, BOUNDS.shape, composite="007")
    volume(tmp_path / "a.ntf", file={"tres": craft.tre("MITOCA", "001xyz") + good})
    (tmp_path / "b.ntf").write_bytes(b"")
    result = run("validate", tmp_path, "--json", code=1)
    findings = json.loads(result.stdout)
    assert [(f["criterion"], f["severity"], f["volume"]) for f in findings] == [
        ("5.1.4", "error", None),
        ("5.1.14", "error", 1),
        ("NITF", "error", None),
    ]
    assert "not checked, 5.1.7" in result.stderr


def test_a_should_is_only_a_warning(run, tmp_path):
    assert "warning 5.1.12" in run("validate", volume(tmp_path / "a", type="500")).stdout


@pytest.fixture
def chip(tmp_path):
    source = volume(tmp_path / "source")
    [path] = mitoc.chip(
        mitoc.open(source), mitoc.Area.circle(**GROUND.point(50, 0), radius=20), tmp_path / "chip"
    )
    assert mitoc.validate(path, against=source) == mitoc.validate([path, source]) == []
    return source, path, path.read_bytes()


def test_5_1_16_a_chip_needs_its_own_mitoca(chip):
    source, path, data = chip
    path.write_bytes(data.replace(b"MITOCA", b"MITOCX"))
    assert errors(path) == errors(path, against=source) == {"5.1.16"}


def test_5_1_17_a_chip_keeps_its_numbers(chip):
    source, path, data = chip
    path.write_bytes(data.replace(b"000001000001CAM1", b"000001000007CAM1"))
    assert (errors(path), errors(path, against=source)) == (set(), {"5.1.17"})
    assert "--against" in mitoc.validate(path).not_checked["5.1.17"][0]


def test_5_1_18_a_piece_needs_a_true_ichipb(chip):
    source, path, data = chip
    at = data.rindex(b"ICHIPB")
    path.write_bytes(data[:at] + b"X" + data[at + 1 :])
    assert "5.1.18" in errors(path) & errors(path, against=source)
    full = data[at + 123 : at + 219]
    moved = b"".join(b"%012.3f" % (float(full[n : n + 12]) + 3) for n in range(0, 96, 12))
    path.write_bytes(data.replace(full, moved))
    assert "5.1.18" in errors(path, against=source)


def test_5_1_19_a_chipped_composite_needs_an_ichipb(chip):
    _, path, data = chip
    path.write_bytes(data.replace(b"ICHIPB", b"ICHIPX", 1))
    assert errors(path) == {"5.1.19"}


@needs_shared
def test_the_shared_scenes_pass():
    folders = sorted((SHARED / "scenes").iterdir())
    assert len(folders) >= 10
    assert [finding for folder in folders for finding in mitoc.validate(folder).errors] == []


def test_every_copy_of_a_mitoca_is_checked(tmp_path):
    moved = [camera.corners + np.array([0, 4e-4]) for camera in foreign.CAMERAS]
    wrong = foreign.volume(tmp_path / "z", listed=moved) / "volume.ntf"
    found = mitoc.validate([foreign.volume(tmp_path / "a"), wrong]).errors
    assert {(finding.criterion, finding.path) for finding in found} == {
        ("5.1.4", str(wrong)),
        ("5.1.7", str(wrong)),
    }


def test_a_composite_in_another_file_must_have_the_stated_size(tmp_path):
    assert errors(foreign.volume(tmp_path, apart={})) == set()
    smaller = craft.image(
        np.ones((55, 65), "u1"), craft.tactical(901, "C02"), corners=foreign.OVERVIEW.corners
    )
    craft.save(tmp_path / "composite.ntf", smaller)
    assert errors(tmp_path) == {"5.1.4"}


@pytest.mark.parametrize(
    ("start", "away", "expected"), [("000" + LOOK[:25], 1, "5.1.7"), ("001000", 0, "5.1.13")]
)
def test_a_look_composite_that_is_elsewhere_or_is_the_volumes(tmp_path, start, away, expected):
    corners = "".join(craft.location(*corner) for corner in BOUNDS.corners + away)
    assert errors(volume(tmp_path / "a", look_composite=start + corners)) == {expected}


def test_a_chipped_composite_may_have_its_own_blocka(tmp_path):
    points = np.array([(0.5, 0.5), (0.5, 129.5), (109.5, 0.5), (109.5, 129.5)])
    ichipb = craft.ichipb(points, points + 100, (440, 520))
    assert errors(foreign.volume(tmp_path, overview={"tres": ichipb})) == set()


def test_5_1_19_a_chipped_composite_must_lead_to_the_right_place(tmp_path):
    source = foreign.volume(tmp_path / "source")
    [path] = mitoc.chip(mitoc.open(source), foreign.around(45, 10), tmp_path / "chip.ntf")
    assert errors(path, against=source) == set()
    content = bytearray(path.read_bytes())
    first = content.index(b"ICHIPB00224") + 11 + 16 + 96
    for at in range(first, first + 96, 12):
        content[at : at + 12] = b"%012.3f" % (float(content[at : at + 12]) + 5)
    path.write_bytes(content)
    assert errors(path, against=source) == {"5.1.19"}
