"""Find what each area takes from the frames, plan its files, and write them."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mitoc.errors import MissingFramesError, NotFoundError, UsageError, warn
from mitoc.geometry.area import Area
from mitoc.products.chip.pieces import piece_window
from mitoc.products.chip.planner import ChipPlanner, Cuts
from mitoc.products.volumes import ownership, writer
from mitoc.products.volumes.job import Job, started
from mitoc.products.volumes.options import ChipMode, Options
from mitoc.products.volumes.overviews import render_composites
from mitoc.products.volumes.plan import FilePlan
from mitoc.products.volumes.screening import Screen, present_only, without_own_chips
from mitoc.runtime.staging import Staging, staged_files, staged_folder
from mitoc.runtime.storage import StrPath
from mitoc.runtime.workers import Workers
from mitoc.scene.hints import swap_hint
from mitoc.scene.table import Entry, SceneTable

_PICTURES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".jp2")
_PART = r"-part\d+"
_NUMBERED = rf"-\d{{3,}}(?:{_PART})?"

Names = Callable[[int], Iterator[str]]
"""The names for the files of the chip with this number."""


class _Chip(NamedTuple):
    """All that a worker needs to make one chip."""

    files: list[FilePlan]
    scratch: Path


def cut_chips(scene: SceneTable, areas: list[Area], output: StrPath, options: Options) -> list[Path]:
    """One chip for each area. There is only one unless `options.each` is set."""
    stage, names = _outputs(output, options, scene.inputs)
    screen = Screen(skip_bad=options.skip_bad).admit([scene], whole=False)
    found = dict(_cuts_of_each(scene, areas, options, screen))
    paths = [entry.path for cuts in found.values() for entry, _ in cuts]
    with started(options, screen, stage, [*paths, *scene.grounds.files]) as job:
        job.persist(lambda: _make_all(scene, areas, found, names, job))
    return job.staging.paths


def _cuts_of_each(
    scene: SceneTable, areas: list[Area], options: Options, screen: Screen
) -> Iterator[tuple[int, Cuts]]:
    for number, area in enumerate(areas, 1):
        label = f"feature {number}{f' ({area.name})' if area.name else ''}: " if options.each else ""
        try:
            yield number, _cuts(scene, area, options)
        except MissingFramesError as error:
            if not (options.each and options.allow_missing):
                raise MissingFramesError(f"{label}{error}", error.image_ids) from None
            warn(f"{label}{error}")
        except NotFoundError as error:
            if not options.each:
                raise
            screen.reject([f"{label}{error}"], NotFoundError)


def _cuts(scene: SceneTable, area: Area, options: Options) -> Cuts:
    """The frames that an area touches, in the scene's order, and the window that a chip takes from each."""
    look = None if options.look is None else scene.look(options.look)
    sightings = sorted(one for one in scene.index.area(area) if one.component in scene.rows(look))
    if not sightings and not len(scene.positions.placed_among(scene.rows(look))):
        raise NotFoundError(
            f"no frame of scene {scene.scene_id} has a position, so no area can be cut from it"
        )
    if not sightings:
        where = f"{look.name} of scene" if look else "scene"
        raise NotFoundError(f"the area misses {where} {scene.scene_id}{swap_hint([scene], area)}")
    windows = {Entry(scene, one.component): one.window for one in sightings}
    entries = without_own_chips(list(windows))
    if not any(entry.present for entry in entries) and all(
        entry.volume.composite and entry.volume.grid for entry in entries
    ):
        absent = [entry.image_id for entry in entries]
        message = f"{len(absent)} of the frames needed are absent: {', '.join(absent)}"
        if not options.allow_missing:
            raise MissingFramesError(
                f"{message}. Add their files, or give --allow-missing to chip the composite alone", absent
            )
        warn(f"{message}; the chip holds only their composite")
    else:
        entries = present_only(entries, allow_missing=options.allow_missing)
    return [(entry, windows[entry] or entry.window) for entry in entries]


def _outputs(
    output: StrPath, options: Options, sources: list[str]
) -> tuple[AbstractContextManager[Staging], Names]:
    path, each = Path(output), options.each
    if path.suffix.lower() in _PICTURES:
        raise UsageError(f"{output}: a chip is a NITF file; mitoc composite makes a picture of an area")
    if not each and os.fspath(output).endswith(("/", os.sep)):
        raise UsageError(f"{output}: is a folder; name the chip's file, or give --each")
    folder = each and (path.is_dir() or not path.suffix)
    stem, suffix = ("chip", ".ntf") if folder else (path.stem, path.suffix)

    def names(number: int) -> Iterator[str]:
        first = f"{stem}-{number:03d}" if each else stem
        yield first + suffix
        yield from (f"{first}-part{part}{suffix}" for part in range(2, 10**6))

    family = re.escape(stem) + (_NUMBERED if each else _PART) + re.escape(suffix)
    survey = partial(ownership.earlier_chips, names=re.compile(family, re.IGNORECASE))
    if folder:
        return staged_folder(path, survey, overwrite=options.overwrite, sources=sources), names
    return staged_files(path, survey, overwrite=options.overwrite, sources=sources, numbered=each), names


def _make_all(scene: SceneTable, areas: list[Area], found: dict[int, Cuts], names: Names, job: Job) -> None:
    options, screen, staging, workers = job
    sound = screen.sound(list({entry: None for cuts in found.values() for entry, _ in cuts if entry.present}))
    decoded = options.mode is not ChipMode.COMPONENT or options.composite
    usable = set(screen.decodable(sound, workers) if decoded else sound)
    planner = ChipPlanner(scene, options)
    chips = [
        _Chip(
            planner.files(kept, (str(staging.add(name)) for name in names(number))),
            staging.scratch / str(number),
        )
        for number, cuts in found.items()
        if (
            kept := [
                (entry, piece_window(entry, window, options.mode))
                for entry, window in cuts
                if entry in usable
            ]
        )
    ]
    chips += [
        _Chip(
            [
                planner.overview_file(
                    [entry for entry, _ in cuts], areas[number - 1], str(staging.add(next(names(number))))
                )
            ],
            staging.scratch / str(number),
        )
        for number, cuts in found.items()
        if not cuts[0][0].present
    ]
    if not chips:
        raise NotFoundError(
            f"nothing usable is left to chip: {'; '.join(screen.skipped[:3]) or 'the frames are absent'}"
        )
    if len(files := [file for chip in chips for file in chip.files]) > 1:
        ownership.tie_together(files)
    if len(chips) == 1:
        _make(chips[0], workers)
    else:
        workers.run("Chipping", _make, chips)


def _make(plan: _Chip, workers: Workers | None = None) -> None:
    workers = workers or Workers()
    composites = [volume.composite for file in plan.files for volume in file.volumes]
    render_composites(composites, plan.files[0].version, plan.scratch, workers)
    workers.run("Writing", writer.write, plan.files)
