"""Each case prints its rows of the table."""

import importlib.util
import math
import os
from collections.abc import Callable
from pathlib import Path

from benchmarks.harness import MITOC, PYTHON, Bench, Timing, report

CASES: dict[str, Callable[[Bench], None]] = {}

PHOTO_PEER = [PYTHON, "-m", "benchmarks.photos"]
TUNED = [PYTHON, "-W", "ignore", Path(__file__).with_name("tuned_rasterio.py")]
IMPORTS = [PYTHON, "-c", "import numpy, shapely, rtree"]
MIDDLE = ["--at", "46.2,7.4"]


def case(function: Callable[[Bench], None]) -> Callable[[Bench], None]:
    CASES[function.__name__] = function
    return function


def _build(bench: Bench, name: str, *flags: object) -> list:
    return [*MITOC, "build", bench.data(name), "-o", bench.output / "scene", *flags]


def _overview(bench: Bench, name: str, dsr: float = 16) -> list:
    return _build(bench, name, "--type", "D", "--dsr", dsr)


def _versus_script(bench: Bench, title: str, name: str, dsr: float = 16) -> None:
    script = [*TUNED, bench.data(name), bench.output / "tuned.tif", dsr]
    ours, theirs = bench.time(_overview(bench, name, dsr), script)
    report(title, ours, "tuned script", theirs)


def _gdalwarp(bench: Bench, frames: Path, dsr: float, flags: str, *more: str) -> list:
    step = dsr * 0.5 / 111_150
    usual = [*f"gdalwarp -q -multi -wo NUM_THREADS=2 -wm 1024 {flags}".split(), *more]
    return [
        *usual,
        "-tr",
        step / math.cos(math.radians(46.2)),
        step,
        *sorted(frames.iterdir()),
        bench.output / "warp.tif",
    ]


@case
def main_case(bench: Bench) -> None:
    _versus_script(bench, "Main case: 500 frames, DSR 16", "main")


@case
def gdalwarp(bench: Bench) -> None:
    ours, theirs = bench.time(
        _overview(bench, "main"), _gdalwarp(bench, bench.data("main"), 16, "-r average"), repeats=3
    )
    report("Main case", ours, "gdalwarp", theirs)


@case
def variants(bench: Bench) -> None:
    _versus_script(bench, "11 bits in 16, 250 frames", "11-bit")
    _versus_script(bench, "RGB, 170 frames", "rgb")
    _versus_script(bench, "DSR 4", "main", 4)
    _versus_script(bench, "DSR 3.5", "main", 3.5)


@case
def compressed(bench: Bench) -> None:
    _versus_script(bench, "JPEG, 500 frames", "jpeg")
    _versus_script(bench, "JPEG 2000, 200 frames", "jpeg2000")


@case
def terrain(bench: Bench) -> None:
    folder = bench.data("hills")
    dem, made = folder / "dem.tif", bench.folder / "ortho.tif"
    command = [
        *MITOC,
        "composite",
        folder / "rpc",
        "--dem",
        dem,
        "--dem-heights",
        "ellipsoid",
        "-o",
        made,
        "--overwrite",
    ]
    for dsr, flags in ((8, "-r average -et 0.125"), (1, "")):
        peer = _gdalwarp(bench, folder / "rpc", dsr, f"-rpc -co TILED=YES {flags}", "-to", f"RPC_DEM={dem}")
        ours, theirs = bench.time([*command, "--dsr", dsr], peer, repeats=3)
        shift = f"within {bench.inside('worst_shift', made):.3f} pixel"
        report(f"100 RPC frames over a DEM, DSR {dsr}", ours, "gdalwarp", theirs, shift)
    ours, theirs = map(Timing, bench.inside("locate_over_terrain", folder))
    report("`locate_many` over terrain, a million points", ours, "by corners", theirs)


@case
def photographs(bench: Bench) -> None:
    floor = [*PHOTO_PEER, "floor", bench.data("photos500"), bench.output]
    ours, theirs = bench.time(_build(bench, "photos500", "--dsr", 8), floor, repeats=3)
    report("500 photographs of 12 MP, DSR 8", ours, "decoding at 1/8 and copying", theirs)


@case
def alignment(bench: Bench) -> None:
    """pycolmap's default pipeline matches all pairs, so it is given few."""
    report(
        "`--align`, 500 photographs",
        *bench.time(_build(bench, "photos500", "--dsr", 8, "--align"), repeats=1),
    )
    if importlib.util.find_spec("pycolmap"):
        peer = [*PHOTO_PEER, "colmap", bench.data("photos12"), bench.output]
        ours, theirs = bench.time(_build(bench, "photos12", "--dsr", 8, "--align"), peer, repeats=1)
        report("`--align`, 12 photographs", ours, "pycolmap", theirs)


@case
def scaling(bench: Bench) -> None:
    few, many = bench.time(_overview(bench, "300"), _overview(bench, "3000"))
    report("3,000 frames, same output", many, "300 frames", few)


@case
def many_frames(bench: Bench) -> None:
    report("Build 30,000 frames of 128 pixels", *bench.time(_build(bench, "30000"), repeats=3))


@case
def million(bench: Bench) -> None:
    report("Build a million frames of 16 pixels", *bench.time(_build(bench, "million"), repeats=1))


@case
def large(bench: Bench) -> None:
    output = bench.output / "large.ntf"
    [ours] = bench.time([*MITOC, "composite", bench.data("main"), "-o", output, "--dsr", 1], repeats=1)
    report("Main frames at DSR 1", ours, remark=f"{output.stat().st_size / 1e9:.1f} GB written")


@case
def cold_locate(bench: Bench) -> None:
    loose, scene = bench.data("3000"), bench.data("100000-frames", "type-c")
    jobs = {
        "`locate`, 3,000 loose frames": ["locate", loose],
        "`locate`, type C of 100,000 frames": ["locate", scene],
        "`chip`, type C of 100,000 frames": ["chip", scene, "--radius", 5, "-o", bench.output / "chip.ntf"],
    }
    *ours, imports = bench.time(*([*MITOC, *job, *MIDDLE] for job in jobs.values()), IMPORTS)
    for name, timing in zip(jobs, ours, strict=True):
        report(f"Cold {name}", timing, "imports", imports)


@case
def many_points(bench: Bench) -> None:
    ours, theirs = map(Timing, bench.inside("locate_many", bench.data("100000")))
    report("`locate_many`, a million points in 100,000 frames", ours, "STRtree", theirs)


@case
def chip(bench: Bench) -> None:
    folder, output = bench.data("main", "type-e"), bench.output / "chip.ntf"
    found = bench.inside("chip_reads", folder, output)
    ours = [
        *MITOC,
        "chip",
        folder,
        "--lat",
        found["lat"],
        "--lon",
        found["lon"],
        "--radius",
        128,
        "-o",
        output,
    ]
    peers = [
        [
            *f"gdal_translate -q -of NITF -srcwin {col} {row} {cols} {rows}".split(),
            f"NITF_IM:{segment}:{found['path']}",
            output,
        ]
        for segment, (row, col, rows, cols) in found["windows"]
    ]
    timing, *each = bench.time(ours, *peers)
    total = Timing([sum(runs) for runs in zip(*(peer.runs for peer in each), strict=True)])
    remark = f"reads {found['bytes'] / os.path.getsize(found['path']):.2%}; {Timing([found['warm']])} from a running Python"
    report("One chip from 2 GB", timing, f"gdal_translate on its {len(each)} frames", total, remark)


@case
def targets(bench: Bench) -> None:
    frames, peer = bench.data("main"), [PYTHON, "-W", "ignore", "-m", "benchmarks.targets"]
    few, many = (bench.folder / f"targets-{count}.csv" for count in (2000, 20_000))
    bench.time([*peer, "list", frames, 2000, few], [*peer, "list", frames, 20_000, many], repeats=1)
    jobs = ["crops --size 256 --format tif", "crops --size 256", "chip --radius 64 --no-composite"]
    commands = [[*MITOC, *job.split(), frames, "-o", bench.output / "out", "--points"] for job in jobs]
    *ours, theirs = bench.time(
        *([*command, few] for command in commands), [*peer, "crop", frames, few, bench.output]
    )
    longer = bench.time(*([*command, many] for command in commands), repeats=1)
    for job, timing, more in zip(jobs, ours, longer, strict=True):
        report(f"2,000 targets: `{job}`", timing, "rasterio script", theirs, f"20,000 take {more}")


@case
def library(bench: Bench) -> None:
    path = bench.folder / "library.db"
    path.unlink(missing_ok=True)
    add = [*MITOC, "library", "add", path, bench.data("volumes")]
    report("Library: add 10,000 volumes", *bench.time(add, repeats=1), remark=f"again: {bench.time(add)[0]}")
    report("Library: a point search in them", Timing(bench.inside("library_search", path)))


@case
def viewer(bench: Bench) -> None:
    found = bench.inside("viewer", bench.data("photos500", "photo-scene"))
    for key, name in {
        "first": "from the command to the whole first picture",
        "tile": "a tile",
        "step": "the next frame",
    }.items():
        report(
            f"Viewer, 500 photographs: {name}",
            Timing(found[key]),
            remark=f"at worst {Timing([max(found[key])])}",
        )
