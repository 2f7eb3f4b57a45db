import json
import os
import shutil
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest

from tests.support import craft
from tests.support.truth import GROUND, Camera

CAMERA = Camera(60)
PIXELS = CAMERA.photograph()
GOOD = craft.nitf([craft.image(PIXELS, craft.tactical(2), corners=CAMERA.corners)])
JPEG = imagecodecs.jpeg8_encode(PIXELS)
J2K = imagecodecs.jpeg2k_encode(PIXELS, codecformat="j2k")
POINT = [f"--{name}={value}" for name, value in GROUND.point(30, 0).items()]


def frame(corners=CAMERA.corners, **options):
    return craft.nitf([craft.image(PIXELS, craft.tactical(2), corners=corners, **options)])


def patched(at, text):
    return GOOD[:at] + text + GOOD[at + len(text) :]


BROKEN_HEADERS = {
    "is empty": b"",
    "not a NITF": b"just some text",
    "ends inside": GOOD[:200],
    "truncated": GOOD[:-500],
    "FL says": patched(342, b"000099999999"),
    "HL says": patched(354, b"000100"),
    "image 1": patched(363, b"000100"),
    "LISH is": patched(363, b"00x100"),
    "file header": patched(360, b"900"),
    "9 COMPONENTS need": craft.nitf(
        tres=craft.mitoca([("1", 1, CAMERA.corners, None)], CAMERA.corners, (9, 9), count="009")
    ),
    "form a loop": craft.nitf(
        [
            craft.image(PIXELS, craft.tactical(2 + n), level=1 + n, attached=2 - n, corners=CAMERA.corners)
            for n in (0, 1)
        ]
    ),
    "BLOCKA: the corners": frame(CAMERA.corners[[0, 2, 1, 3]]),
    "crossed or collapsed": frame(CAMERA.corners[[0, 0, 0, 0]]),
    "99,999,998": frame(size=(99_999_998, 160), stated_block=(0, 0)),
    "need 160,000,000 bytes": frame(size=(1_000_000, 160), stated_block=(0, 0)),
}
BROKEN_PIXELS = {
    "JPEG": frame(ic="C300.0", data=b"\xff\xd8" + bytes(500)),
    "codestream is corrupt": frame(ic="C300.0", data=JPEG[: len(JPEG) // 2]),
    "corrupt": frame(ic="C8N045", data=J2K[:1500]),
    "and the subheader": frame(ic="C8N045", data=J2K, size=(120, 3000), stated_block=(0, 0)),
    "mask table": frame(ic="NM", data=b"\xff" * 50),
    "km from the rest": frame(CAMERA.corners - (0, 90)),
}


@pytest.fixture
def folder(tmp_path):
    for number in (8, 9):
        Camera(number).save(tmp_path / "in" / f"good{number}.ntf", number)
    return tmp_path / "in"


@pytest.mark.parametrize("cause", BROKEN_HEADERS)
def test_readers_warn_and_go_on(run, folder, cause):
    (folder / "bad.ntf").write_bytes(BROKEN_HEADERS[cause])
    result = run("locate", folder, *POINT, "--json")
    assert {craft.tactical(8), craft.tactical(9)} <= {hit["image_id"] for hit in json.loads(result.stdout)}
    assert [line for line in result.stderr.splitlines() if "bad.ntf" in line and cause in line]
    assert "bad.ntf" in run("info", folder).stderr


@pytest.mark.parametrize("cause", [*BROKEN_HEADERS, *BROKEN_PIXELS])
@pytest.mark.parametrize(("command", "name"), [("build", "out"), ("composite", "out.tif")])
def test_writers_stop_unless_told_to_skip(run, folder, cause, command, name):
    (folder / "bad.ntf").write_bytes((BROKEN_HEADERS | BROKEN_PIXELS)[cause])
    message = run(command, folder, "-o", folder.parent / name, code=1).stderr.splitlines()[-1]
    assert ("bad.ntf" in message, cause in message, os.listdir(folder.parent)) == (True, True, ["in"])
    skipped = run(command, folder, "-o", folder.parent / name, "--skip-bad").stderr
    assert [line for line in skipped.splitlines() if "skipped" in line and "bad.ntf" in line]
    if command == "build":
        assert craft.tactical(2) not in run("info", folder.parent / name).stdout
        run("validate", folder.parent / name)


@pytest.mark.parametrize("command", ["info", "validate"])
def test_nothing_usable_is_a_failure(run, tmp_path, command):
    assert str(tmp_path) in run(command, tmp_path, code=1).stderr
    (tmp_path / "bad.ntf").write_bytes(GOOD[:-500])
    assert "truncated" in run(command, tmp_path, code=1).output


def test_one_id_on_different_frames(run, flown, tmp_path):
    impostor = Camera(900).save(tmp_path / "impostor.ntf", 1)
    result = run("locate", flown.scene, impostor, "--lat", 46.2, "--lon", 7.4, "--json")
    assert "is on different frames" in result.stderr
    assert str(impostor) not in result.stdout
    assert "impostor.ntf" in run("build", flown.scene, impostor, "-o", tmp_path / "out", code=1).stderr
    run("build", flown.scene, impostor, "-o", tmp_path / "out", "--skip-bad")
    assert len(list((tmp_path / "out" / "frames").iterdir())) == 6


def test_loops_of_links_and_pipes_do_not_hang(run, folder):
    (folder / "up").symlink_to(folder)
    (folder / "self").symlink_to(folder / "self")
    shutil.copy(folder / "good8.ntf", folder / "copy.ntf")
    os.mkfifo(folder / "pipe")
    for source in (folder, f"{folder}/**/*"):
        result = run("info", source)
        assert ("2 frames" in result.stdout, "self: cannot be read" in result.stderr) == (True, True)


def test_ids_never_steer_paths_or_terminals(run, tmp_path):
    for n, name in enumerate(["../../../escape\x1b[31m\x9b", "../../../=cmd|[bold]\x07"]):
        Camera(n).save(tmp_path / "in" / f"\x1b{n}.ntf", name)
    shown = [
        run("info", tmp_path / "in"),
        run("locate", tmp_path / "in", *POINT),
        run("locate", tmp_path / "in", *POINT, "--csv"),
    ]
    shown += [
        run("build", tmp_path / "in", "-o", tmp_path / "d", "--type", "D", code=1),
        run("build", tmp_path / "in", "-o", tmp_path / "out"),
    ]
    assert all(line.isprintable() for result in shown for line in result.output.split("\n"))
    assert "[bold]" in shown[0].stdout
    assert sorted(os.listdir(tmp_path)) == ["in", "out"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs ulimit")
@pytest.mark.parametrize("kind", "BCE")
def test_300_frames_build_with_64_descriptors(tmp_path, kind):
    corners, pixels = Camera(shape=(16, 16)).corners, np.ones((16, 16), "u1")
    for n in range(300):
        image = craft.image(
            pixels,
            craft.tactical(n + 1),
            corners=corners + np.array(divmod(n, 20)) * 1e-4,
            ic="C300.0",
            data=imagecodecs.jpeg8_encode(pixels),
        )
        craft.save(tmp_path / "in" / str(n), image)
    command = [
        sys.executable,
        "-m",
        "mitoc",
        "build",
        tmp_path / "in",
        "-o",
        tmp_path / "out",
        "--type",
        kind,
    ]
    result = subprocess.run(
        ["sh", "-c", 'ulimit -n 64 && exec "$@"', "sh", *command], capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, "")
