"""A real scheduler and two worker processes, on loopback."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import time

import pytest
from distributed import Client

import mitoc
from mitoc.runtime import storage
from tests.support import craft
from tests.support.truth import GROUND, Camera, flight


@contextlib.contextmanager
def started(folder, worker_prefix=(), count=2):
    dask, quiet = (
        [sys.executable, "-m", "dask"],
        {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": folder},
    )
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        folder / "scheduler.json",
    ]
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *local], **quiet)]
    try:
        for _ in range(count):
            processes.append(
                subprocess.Popen(
                    [*worker_prefix, *dask, "worker", "--nthreads", "1", "--no-nanny", *local], **quiet
                )
            )
        for _ in range(600):
            with contextlib.suppress(OSError, ValueError):
                address = json.loads((folder / "scheduler.json").read_text())["address"]
                break
            time.sleep(0.1)
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=60)
            yield address, client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def pixels(paths):
    return [image.data.read() for path in paths for image in mitoc.nitf.open(path).images]


def test_a_cluster_gives_the_same_pixels_and_survives_losing_a_worker(run, tmp_path, monkeypatch):
    flight(tmp_path / "in", lines=5, frames=8)
    craft.save(
        tmp_path / "in" / "rpc",
        craft.image(
            Camera(shape=(1000, 1000)).photograph(), craft.tactical(99), tres=craft.rpc00b(46.2, 7.4)
        ),
    )
    options = {"dsr": 2.5, "max_components": 15, "type": "E", "blend": "feather", "balance": True}
    local = mitoc.build(tmp_path / "in", tmp_path / "local", **options)
    scene = mitoc.open(local)
    areas = [mitoc.Area.circle(**GROUND.point(60 * n, 0), radius=15) for n in range(4)]
    chips = mitoc.chip(scene, areas, tmp_path / "chips", each=True)
    picture = mitoc.composite(scene, tmp_path / "local.ntf", dsr=3)
    expected = pixels(local), pixels(chips), pixels([picture])
    with started(tmp_path) as (address, client, workers), monkeypatch.context() as patch:

        def refuse(*_):
            raise AssertionError("the client did a worker's job")

        def kill_one(stage, done, total):
            if stage == "Compositing" and done == 3:
                workers[0].kill()

        patch.setattr("mitoc.nitf.pixels.decode.pieces", refuse)
        with monkeypatch.context() as more:
            more.setattr("mitoc.mosaic.regions.new_canvas", refuse)
            more.setattr(storage._LocalReader, "read", refuse)
            mitoc.build(tmp_path / "in", tmp_path / "plain", scheduler=client, max_components=15, dsr=2.5)
        run(
            "composite", tmp_path / "local", "-o", tmp_path / "remote.ntf", "--dsr", 3, "--scheduler", address
        )
        remote_chips = mitoc.chip(scene, areas, tmp_path / "remote-chips", each=True, scheduler=client)
        remote = mitoc.build(
            tmp_path / "in", tmp_path / "remote", scheduler=client, progress=kill_one, **options
        )
        assert len(client.nthreads()) == 1
        Camera().save(tmp_path / "bad" / "bad.ntf", ic="C300.0", data=b"not JPEG")
        assert (
            "bad.ntf, image 1"
            in run("build", tmp_path / "bad", "-o", tmp_path / "no", "--scheduler", address, code=1).stderr
        )
    assert (pixels(remote), pixels(remote_chips), pixels([tmp_path / "remote.ntf"])) == expected


def test_an_unreachable_scheduler(run, flown, tmp_path):
    with socket.socket() as unused:  # bound and not listening, so nothing else can be there
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert (
            f"{address}: no Dask scheduler"
            in run("build", flown.frames, "-o", tmp_path / "out", "--scheduler", address, code=1).stderr
        )
    assert os.listdir(tmp_path) == []


def test_a_path_that_the_workers_cannot_see(run, flown, tmp_path):
    if (
        not shutil.which("unshare")
        or subprocess.run(["unshare", "-m", "true"], capture_output=True).returncode
    ):
        pytest.skip("hiding a folder from a worker needs a mount namespace")
    hidden = ["unshare", "-m", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', flown.frames]
    with started(tmp_path, hidden, count=1) as (address, _, _):
        message = run("build", flown.frames, "-o", tmp_path / "out", "--scheduler", address, code=1).stderr
    assert (str(flown.frames) in message, "cannot see" in message) == (True, True)
