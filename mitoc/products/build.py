"""Build a scene in one of the output types A to E."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mitoc.errors import NotFoundError, UsageError
from mitoc.mosaic.blend import Blend
from mitoc.mosaic.plan import checked_dsr
from mitoc.nitf.marking import Marking
from mitoc.products import ids, ownership, writer
from mitoc.products.build_plan import BuildSettings, ScenePlanner
from mitoc.products.options import (
    OutputType,
    check_version,
    choice,
    product_stamp,
    start_workers,
    stated_marking,
)
from mitoc.products.screening import Screen
from mitoc.scene.assembly import assemble, choose
from mitoc.scene.discovery import Found, Sources, as_paths, discover
from mitoc.scene.model import Scene
from mitoc.staging import Staging, StrPath, staged_folder
from mitoc.workers import Progress, Workers


def build(
    sources: Scene | Sequence[Scene] | Sources,
    output: StrPath,
    *,
    type: OutputType | str = OutputType.C,
    dsr: float | None = None,
    max_components: int | None = None,
    look_gap: float | None = None,
    nitf: str | None = None,
    scene: str | None = None,
    scene_id: str | None = None,
    height: float | None = None,
    blend: Blend | str = Blend.CENTRE,
    balance: bool = False,
    bands: Sequence[int] | None = None,
    marking: Marking | str | None = None,
    piaprc: Mapping[str, Any] | None = None,
    allow_missing: bool = False,
    skip_bad: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Make frames, or an existing scene, into a MITOCA scene in the folder `output`. Returns its files.

    `sources` are open scenes, or files, folders and globs of NITF and GeoTIFF frames. The other
    arguments are the flags of `mitoc build`; `scheduler` may also be a Dask client.
    """
    check_version(nitf)
    if max_components is not None and not 1 <= max_components <= 999:
        raise UsageError(f"--max-components must be from 1 to 999, not {max_components}")
    if look_gap is not None and not look_gap >= 0:
        raise UsageError(f"--look-gap must be 0 seconds or more, not {look_gap}")
    if scene_id is not None:
        ids.check_scene_id(scene_id)
    settings = BuildSettings(
        type=choice(OutputType, type),
        dsr=checked_dsr(dsr),
        max_components=max_components,
        look_gap=look_gap,
        nitf=nitf,
        scene_id=scene_id,
        blend=choice(Blend, blend),
        balance=balance,
        bands=bands,
        marking=stated_marking(marking),
        stamp=product_stamp(piaprc),
        allow_missing=allow_missing,
    )
    given = [sources] if isinstance(sources, Scene | str | os.PathLike) else list(sources)
    scenes = [source for source in given if isinstance(source, Scene)]
    names = as_paths([source for source in given if not isinstance(source, Scene)])
    found = discover(names, tiffs=True, skip=_earlier_product(output, names))
    paths = [*(file.path for file in found.files), *found.tiffs, *(path for s in scenes for path in s._paths)]
    inputs = [*paths, *(problem.path for problem in found.problems), *(p for s in scenes for p in s._inputs)]
    with (
        staged_folder(output, ownership.earlier_scene, overwrite=overwrite, sources=inputs) as staging,
        start_workers(jobs, scheduler, progress, [*paths, str(staging.scratch)]) as workers,
    ):
        if found.tiffs:
            _convert_tiffs(found, settings, staging, workers)
        scenes = choose([*scenes, *(assemble(found, height=height) if names else [])], scene, found, names)
        screen = Screen(scenes, skip_bad=skip_bad)
        groups = [scenes] if scene_id else [[one] for one in scenes]
        screen.persist(lambda: _make(groups, settings, screen, staging, workers), staging)
    screen.report()
    return staging.paths


def _make(
    groups: list[list[Scene]], settings: BuildSettings, screen: Screen, staging: Staging, workers: Workers
) -> None:
    builders = [
        ScenePlanner(
            group, f"scene{number:03d}-" if len(groups) > 1 else "", settings, screen, staging, workers
        )
        for number, group in enumerate(groups, 1)
    ]
    files, product = [file for builder in builders for file in builder.files], ownership.new_product_id()
    if not files:
        raise NotFoundError(f"no usable frame is left to build from: {'; '.join(screen.skipped[:3])}")
    for file in files:
        if file.volumes:
            file.membership = ownership.membership(product, os.path.basename(file.path))
    for builder in builders:
        builder.render()
    workers.run("Writing", writer.write, files)


def _earlier_product(output: StrPath, sources: list[str]) -> set[str]:
    """Where the output is a new folder inside a source folder, an earlier build there is no source."""
    folder = Path(output).resolve()
    if not folder.is_dir() or any(Path(source).resolve().is_relative_to(folder) for source in sources):
        return set()
    return {str(folder / name) for name in ownership.scene_files(folder)}


def _convert_tiffs(found: Found, settings: BuildSettings, staging: Staging, workers: Workers) -> None:
    from mitoc.products.geotiff_frames import convert_tiffs

    convert_tiffs(
        found, staging.scratch, workers, refuse=settings.type is OutputType.D, marking=settings.marking
    )
