"""Time mitoc beside its peers: python -m benchmarks [CASE...]. It prints a Markdown table."""

import argparse
import importlib.util
import math
import os
import shutil
import tempfile
from pathlib import Path

from benchmarks.harness import MITOC, PYTHON, Bench

PHOTO_PEER = [PYTHON, "-m", "benchmarks.photos"]
TUNED = [PYTHON, "-W", "ignore", Path(__file__).with_name("tuned_rasterio.py")]


def build(bench: Bench, frames: Path, dsr: float) -> list:
    return [*MITOC, "build", frames, "-o", bench.output / "scene", "--type", "D", "--dsr", dsr]


def versus_script(bench: Bench, case: str, name: str, dsr: float, factor: float) -> None:
    frames = bench.data(name)
    ours, theirs = bench.time(build(bench, frames, dsr), [*TUNED, frames, bench.output / "tuned.tif", dsr])
    ratio = theirs.seconds / ours.seconds
    target, small = (
        (f"{factor:g}x; under 400 MB", ours.megabytes < 400) if factor == 4 else (f"{factor:g}x", True)
    )
    bench.report(
        case, ours, f"tuned script: {theirs}", f"{ratio:.1f}x faster", target, ratio > factor and small
    )


def main_case(bench: Bench) -> None:
    versus_script(bench, "Main case: 500 frames, DSR 16", "main", 16, 4)


def gdalwarp(bench: Bench) -> None:
    if not shutil.which("gdalwarp"):
        return bench.report("Main case", "", "gdalwarp is not installed", "not measured", "20x", False)
    frames, step = bench.data("main"), 16 * 0.5 / 111_150
    options = [
        "-q",
        "-r",
        "average",
        "-multi",
        "-wo",
        "NUM_THREADS=2",
        "-wm",
        "1024",
        "-tr",
        step / math.cos(math.radians(46.2)),
        step,
    ]
    ours, theirs = bench.time(
        build(bench, frames, 16),
        ["gdalwarp", *options, *sorted(frames.iterdir()), bench.output / "warp.tif"],
        repeats=3,
    )
    ratio = theirs.seconds / ours.seconds
    return bench.report("Main case", ours, f"gdalwarp: {theirs}", f"{ratio:.1f}x faster", "20x", ratio >= 20)


def variants(bench: Bench) -> None:
    versus_script(bench, "11 bits in 16, 250 frames", "11-bit", 16, 1.5)
    versus_script(bench, "RGB, 170 frames", "rgb", 16, 1.5)
    versus_script(bench, "DSR 4", "main", 4, 1.5)
    versus_script(bench, "DSR 3.5", "main", 3.5, 1.5)


def compressed(bench: Bench) -> None:
    versus_script(bench, "JPEG, 500 frames", "jpeg", 16, 3)
    versus_script(bench, "JPEG 2000, 200 frames", "jpeg2000", 16, 2)


def terrain(bench: Bench) -> None:
    folder = bench.data("hills")
    dem, made = folder / "dem.tif", bench.folder / "ortho.tif"
    for dsr, flags in ((8, ["-r", "average", "-et", 0.125]), (1, [])) if shutil.which("gdalwarp") else ():
        step = dsr * 0.5 / 111_150
        command = [
            *MITOC,
            "composite",
            folder / "rpc",
            "--dem",
            dem,
            "--dem-heights",
            "ellipsoid",
            "--dsr",
            dsr,
        ]
        peer = [
            "gdalwarp",
            "-q",
            "-rpc",
            "-to",
            f"RPC_DEM={dem}",
            "-multi",
            "-wo",
            "NUM_THREADS=2",
            "-wm",
            1024,
            *flags,
        ]
        peer += [
            "-co",
            "TILED=YES",
            "-tr",
            step / math.cos(math.radians(46.2)),
            step,
            *sorted((folder / "rpc").iterdir()),
        ]
        ours, theirs = bench.time(
            [*command, "-o", made, "--overwrite"], [*peer, bench.output / "warp.tif"], repeats=min(dsr, 3)
        )
        ratio, shift = theirs.seconds / ours.seconds, bench.inside("worst_shift", made)
        result, met = (
            f"{ratio:.1f}x faster; within {shift:.3f} pixel",
            ratio >= 2 and ours.megabytes < 500 and shift < 0.1,
        )
        bench.report(
            f"100 RPC frames over a DEM, DSR {dsr}",
            ours,
            f"gdalwarp: {theirs}",
            result,
            "2x; under 500 MB; 0.1 pixel",
            met,
        )
    found = bench.inside("locate_over_terrain", folder)
    ratio, times = (
        found["terrain"] / found["corners"],
        [f"{found[name]:.2f} s" for name in ("terrain", "corners")],
    )
    bench.report(
        "`locate_many` over terrain",
        times[0],
        f"by corners: {times[1]}",
        f"{ratio:.1f}x the time",
        "5x",
        ratio <= 5,
    )


def photographs(bench: Bench) -> None:
    photos = bench.data("photos500")
    command = [*MITOC, "build", photos, "-o", bench.output / "scene", "--dsr", 8]
    ours, floor = bench.time(
        command, [*PHOTO_PEER, "floor", photos, bench.output], repeats=min(3, bench.repeats)
    )
    ratio, peer = ours.seconds / floor.seconds, f"decoding at 1/8 and copying: {floor}"
    bench.report(
        "500 photographs of 12 MP, DSR 8",
        ours,
        peer,
        f"{ratio:.1f}x the time",
        "2x; under 1 GB",
        ratio <= 2 and ours.megabytes < 1000,
    )


def alignment(bench: Bench) -> None:
    """pycolmap's default pipeline matches all pairs, so it is given few."""
    command = [*MITOC, "build", "-o", bench.output / "scene", "--dsr", 8, "--align"]
    [ours] = bench.time([*command, bench.data("photos500")], repeats=1)
    bench.report(
        "`--align`, 500 photographs",
        ours,
        "",
        f"{ours.seconds / 500:.2f} s a frame",
        "under 1 GB",
        ours.megabytes < 1000,
    )
    if importlib.util.find_spec("pycolmap"):
        few = bench.data("photos12")
        ours, theirs = bench.time([*command, few], [*PHOTO_PEER, "colmap", few, bench.output], repeats=1)
        ratio = theirs.seconds / ours.seconds
        bench.report(
            "`--align`, 12 photographs", ours, f"pycolmap: {theirs}", f"{ratio:.0f}x faster", "2x", ratio >= 2
        )


def scaling(bench: Bench) -> None:
    few, many = bench.time(build(bench, bench.data("300"), 16), build(bench, bench.data("3000"), 16))
    ratio, extra = many.seconds / few.seconds, (many.megabytes - few.megabytes) * 1024 / 2700
    bench.report(
        "3,000 frames, same output",
        many,
        f"300 frames: {few}",
        f"{ratio:.1f}x the time; {extra:.0f} kB a frame",
        "12x",
        ratio <= 12,
    )


def many_frames(bench: Bench) -> None:
    [ours] = bench.time(
        [*MITOC, "build", bench.data("30000"), "-o", bench.output / "scene"], repeats=min(3, bench.repeats)
    )
    bench.report(
        "Build 30,000 frames of 128 pixels",
        ours,
        "",
        f"{ours.seconds / 30:.2f} ms a frame",
        "under 300 MB",
        ours.megabytes < 300,
    )
    scene, at = bench.data("100000-frames", "type-c"), ["--lat", 46.2, "--lon", 7.4]
    *ours_too, imports = bench.time(
        [*MITOC, "locate", scene, *at],
        [*MITOC, "chip", scene, *at, "--radius", 5, "-o", bench.output / "chip.ntf"],
        [PYTHON, "-c", "import numpy, shapely, rtree"],
    )
    for name, timing in zip(("locate", "chip"), ours_too, strict=True):
        ratio = timing.seconds / imports.seconds
        bench.report(
            f"Cold `{name}`, type C of 100,000 frames",
            timing,
            f"imports: {imports}",
            f"{ratio:.1f}x the time",
            "3x",
            ratio <= 3,
        )


def million(bench: Bench) -> None:
    [ours] = bench.time([*MITOC, "build", bench.data("million"), "-o", bench.output / "scene"], repeats=1)
    bench.report("Build a million frames of 16 pixels", ours, "", "", "under 2 GB", ours.megabytes < 2000)


def large(bench: Bench) -> None:
    [ours] = bench.time(
        [*MITOC, "composite", bench.data("main"), "-o", bench.output / "large.ntf", "--dsr", 1], repeats=1
    )
    gigabytes = (bench.output / "large.ntf").stat().st_size / 1e9
    bench.report(
        "Main frames at DSR 1, over 40,000 a side",
        ours,
        "",
        f"{gigabytes:.1f} GB written",
        "under 1 GB",
        ours.megabytes < 1000,
    )


def cold_locate(bench: Bench) -> None:
    frames, overviews = bench.data("3000"), bench.data("3000", "type-d")
    locate = [*MITOC, "locate", "--lat", 46.2, "--lon", 7.4, frames]
    *ours, imports = bench.time(
        locate,
        [*locate, overviews],
        [PYTHON, "-c", "import numpy, shapely, rtree"],
        repeats=3 * bench.repeats,
    )
    for kind, timing in zip(("loose", "listed"), ours, strict=True):
        ratio = timing.seconds / imports.seconds
        bench.report(
            f"Cold `locate`, 3,000 {kind} frames",
            timing,
            f"imports: {imports}",
            f"{ratio:.1f}x the time",
            "3x",
            ratio <= 3,
        )


def many_components(bench: Bench) -> None:
    folder = bench.data("100000")
    [ours] = bench.time(
        [PYTHON, "-c", "import sys, mitoc; assert mitoc.open(sys.argv[1]).locate(lat=46.2, lon=7.4)", folder]
    )
    bench.report(
        "Open 100,000 components and locate a point",
        ours,
        "",
        "",
        "3 s, 500 MB",
        ours.seconds < 3 and ours.megabytes < 500,
    )
    found = bench.inside("locate_many", folder)
    ratio, times = (
        found["mitoc"] / found["strtree"],
        f"{found['mitoc']:.2f} s; {found['first']:.2f} s with indexing",
    )
    bench.report(
        "`locate_many`, a million points",
        times,
        f"STRtree: {found['strtree']:.2f} s",
        f"{ratio:.1f}x the time",
        "2x",
        ratio <= 2,
    )


def chip(bench: Bench) -> None:
    folder = bench.data("main", "type-e")
    found = bench.inside("chip_reads", folder, bench.output / "chip.ntf")
    share = found["bytes"] / os.path.getsize(found["path"])
    bench.report(
        "512 x 512 chip from 2 GB",
        f"reads {found['bytes'] / 1e6:.1f} MB",
        "",
        f"{share:.2%} of the file",
        "5%",
        share < 0.05,
    )
    if not shutil.which("gdal_translate"):
        return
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
        bench.output / "chip.ntf",
    ]
    peers = [
        [
            "gdal_translate",
            "-q",
            "-of",
            "NITF",
            "-srcwin",
            col,
            row,
            cols,
            rows,
            f"NITF_IM:{segment}:{found['path']}",
            bench.output / "piece.ntf",
        ]
        for segment, (row, col, rows, cols) in found["windows"]
    ]
    timing, *each = bench.time(ours, *peers, repeats=3 * bench.repeats)
    total = sum(peer.seconds for peer in each)
    peer = f"gdal_translate on its {len(each)} frames: {total:.2f} s"
    ours_too = f"{timing}; {found['warm']:.2f} s from a running Python"
    bench.report(
        "The same chip",
        ours_too,
        peer,
        f"{timing.seconds / total:.1f}x the time",
        "1x",
        timing.seconds <= total,
    )


def targets(bench: Bench) -> None:
    frames, peer, out = (
        bench.data("main"),
        [PYTHON, "-W", "ignore", "-m", "benchmarks.targets"],
        bench.output / "out",
    )
    few, many = (bench.folder / f"targets-{count}.csv" for count in (2000, 20_000))
    bench.time([*peer, "list", frames, 2000, few], [*peer, "list", frames, 20_000, many], repeats=1)
    jobs = {
        "`crops --format tif`": ([*MITOC, "crops", frames, "--size", 256, "--format", "tif"], 2),
        "`crops`, as PNG": ([*MITOC, "crops", frames, "--size", 256], 2),
        "`chip --points --no-composite`": ([*MITOC, "chip", frames, "--radius", 64, "--no-composite"], 1),
    }
    *ours, theirs = bench.time(
        *([*job, "-o", out, "--points", few] for job, _ in jobs.values()),
        [*peer, "crop", frames, few, bench.output],
    )
    longer = bench.time(*([*job, "-o", out, "--points", many] for job, _ in jobs.values()), repeats=1)
    for (name, (_, factor)), timing, more in zip(jobs.items(), ours, longer, strict=True):
        ratio, both = theirs.seconds / timing.seconds, f"{timing}; of 20,000: {more}"
        bench.report(
            f"2,000 targets: {name}",
            both,
            f"rasterio script: {theirs}",
            f"{ratio:.1f}x faster",
            f"{factor}x",
            ratio >= factor,
        )


def library(bench: Bench) -> None:
    folder, path = bench.data("volumes"), bench.folder / "library.db"
    path.unlink(missing_ok=True)
    [first] = bench.time([*MITOC, "library", "add", path, folder], repeats=1)
    [again] = bench.time([*MITOC, "library", "add", path, folder])
    ratio = first.seconds / again.seconds
    bench.report(
        "Library: add 10,000 volumes again",
        again,
        f"first time: {first}",
        f"{ratio:.0f}x faster",
        "10x",
        ratio >= 10,
    )
    found = bench.inside("library_search", path)
    times = f"{1000 * found['median']:.1f} ms; worst {1000 * found['worst']:.1f} ms"
    bench.report(
        f"Library: point search in {found['items']:,} volumes", times, "", "", "20 ms", found["median"] < 0.02
    )


def viewer(bench: Bench) -> None:
    """On the real flight where it is beside the checkout, and otherwise on the sample scene."""
    top = Path(__file__).resolve().parents[1]
    frames = next(
        path
        for path in (top.parent / "shared" / "flights" / "seneca", top / "data" / "scene")
        if path.is_dir()
    )
    scene = bench.folder / "viewed"
    bench.time(
        [*MITOC, "build", frames, "-o", scene, "--dsr", 4, "--max-components", 30, "--overwrite"], repeats=1
    )
    found = bench.inside("viewer", scene)
    click = f"{1000 * found['click']:.0f} ms with every crop; {1000 * found['list']:.0f} ms for the list"
    bench.report(f"Viewer, {frames.name}: a click", click, "", "", "200 ms", found["click"] < 0.2)
    bench.report(
        f"Viewer, {frames.name}: a tile",
        f"{1000 * found['tile']:.0f} ms",
        "",
        "",
        "100 ms",
        found["tile"] < 0.1,
    )


CASES = {
    case.__name__: case
    for case in (
        main_case,
        gdalwarp,
        variants,
        compressed,
        terrain,
        photographs,
        alignment,
        scaling,
        many_frames,
        million,
        large,
        cold_locate,
        many_components,
        chip,
        targets,
        library,
        viewer,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; by default, all"
    )
    parser.add_argument("--data", type=Path, help="keep the data here between runs; it takes 14 GB")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench((arguments.data or Path(scratch)).absolute(), arguments.repeats)
        print("| Case | mitoc | Peer | Result | Target |\n|---|---|---|---|---|")
        for name in arguments.cases or CASES:
            CASES[name](bench)


if __name__ == "__main__":
    main()
