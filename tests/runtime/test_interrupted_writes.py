import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import mitoc
from tests.support.truth import Camera

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="sends signals and mounts a file system")
MITOC = [sys.executable, "-m", "mitoc"]


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frames")
    pixels = np.random.default_rng(0).integers(0, 255, (800, 800), "u1")
    for n in range(16):
        Camera(600 * (n % 4), 600 * (n // 4), heading=20, shape=(800, 800)).save(
            folder / f"{n}.ntf", n + 1, pixels=pixels
        )
    return folder


def contents(folder):
    return {
        path: path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and ".mitoc-partial" not in str(path)
    }


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("earlier", [False, True])
def test_a_stopped_build_harms_nothing_and_can_be_run_again(frames, tmp_path, number, earlier):
    if earlier:
        mitoc.build(frames, tmp_path / "out", type="D", dsr=16)
    before = contents(tmp_path), contents(frames)
    command = [
        *MITOC,
        "build",
        frames,
        "-o",
        tmp_path / "out",
        "--dsr",
        "1",
        "--max-components",
        "2",
        "--jobs",
        "1",
        *["--overwrite"] * earlier,
    ]
    process = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not any(tmp_path.glob(".out*/scratch/*/*.raw")):
        assert process.poll() is None
        time.sleep(0.002)
    process.send_signal(number)
    assert (process.communicate()[1], process.returncode) == (
        ("", -9) if number == signal.SIGKILL else ("Interrupted.\n", 130)
    )
    assert (contents(tmp_path), contents(frames)) == before
    if not earlier:
        with pytest.raises(mitoc.NotFoundError):
            mitoc.open(tmp_path)
    subprocess.run(command, check=True)
    assert (len(mitoc.open(tmp_path).volumes), os.listdir(tmp_path)) == (8, ["out"])


def test_a_kill_between_renames_is_noticed_and_finished(frames, tmp_path):
    script = """if True:
        import os, sys, mitoc
        replace = os.replace
        os.replace = lambda *paths: (replace(*paths), sys.argv[3:] and os.kill(os.getpid(), 9))
        areas = [mitoc.Area.circle(lat=46.2, lon=7.4, radius=r) for r in (5, 6, 7)]
        mitoc.chip(mitoc.open(sys.argv[1]), areas, sys.argv[2], each=True)
    """
    command = [sys.executable, "-c", script, frames, tmp_path / "chip.ntf"]
    assert subprocess.run([*command, "die"]).returncode == -9
    with pytest.warns(mitoc.MitocWarning, match="stopped part way"):
        mitoc.open(tmp_path)
    subprocess.run(command, check=True)
    assert sorted(os.listdir(tmp_path)) == ["chip-001.ntf", "chip-002.ntf", "chip-003.ntf"]


@pytest.fixture
def small_disk(tmp_path):
    """A real file system of 3 MB where one can be mounted, and otherwise a limit on file size."""
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", tmp_path], capture_output=True
    ).returncode:
        yield ["sh", "-c", 'ulimit -f 2000 && exec "$@"', "sh"]
        return
    yield []
    subprocess.run(["umount", tmp_path], check=True)


@pytest.mark.parametrize(
    ("command", "name", "small", "large"),
    [
        ("build", "out", ["--type", "D", "--dsr", "16"], ["--type", "E", "--dsr", "16"]),
        ("composite", "c.tif", ["--dsr", "16"], ["--dsr", "2.4"]),
        ("composite", "c.png", ["--dsr", "16"], ["--dsr", "1"]),
        ("chip", "c.ntf", ["--bbox", "7.4,46.2,7.401,46.201"], ["--bbox", "7,46,8,47"]),
    ],
)
def test_a_full_disk_leaves_the_earlier_output(
    run, frames, tmp_path, small_disk, command, name, small, large
):
    run(command, frames, "-o", tmp_path / name, *small)
    before, listed = contents(tmp_path), os.listdir(tmp_path)
    result = subprocess.run(
        [*small_disk, *MITOC, command, frames, "-o", tmp_path / name, *large, "--overwrite"],
        capture_output=True,
        text=True,
    )
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert f"{name}: cannot be written" in result.stderr
    assert (contents(tmp_path), os.listdir(tmp_path)) == (before, listed)


def test_two_runs_cannot_write_one_output(frames, tmp_path):
    def second_run(*_):
        mitoc.build(frames, tmp_path / "out", type="A")

    with pytest.raises(mitoc.OutputError, match="another mitoc run"):
        mitoc.build(frames, tmp_path / "out", type="A", progress=second_run)


def test_a_file_that_windows_holds_open_stops_an_overwrite_before_it_begins(flown, tmp_path, monkeypatch):
    first, *_ = mitoc.build(flown.frames, tmp_path, dsr=4)
    (tmp_path / "notes.txt").touch()
    before = contents(tmp_path)

    def refusing(real):
        def move(source, target):
            if first in (source, target):
                raise PermissionError(13, "in use")
            real(source, target)

        return move

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    with pytest.raises(mitoc.OutputError, match=f"{first.name}: .*close any program"):
        mitoc.build(flown.frames, tmp_path, dsr=2, max_components=2, overwrite=True)
    assert contents(tmp_path) == before
