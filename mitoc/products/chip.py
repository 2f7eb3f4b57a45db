"""Cut chips: MITOCA's section C.3, giving output type F."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mitoc.errors import MissingFramesError, NotFoundError, UsageError, warn
from mitoc.geometry.area import Area
from mitoc.mosaic.plan import checked_dsr
from mitoc.nitf.marking import Marking
from mitoc.products import ownership, writer
from mitoc.products.chip_plan import ChipPlanner, ChipSettings, Cuts
from mitoc.products.composites import render_composites
from mitoc.products.options import (
    ChipMode,
    check_version,
    choice,
    product_stamp,
    start_workers,
    stated_marking,
)
from mitoc.products.pieces import piece_window
from mitoc.products.plan import FilePlan
from mitoc.products.screening import Screen, present_only, without_own_chips
from mitoc.scene.hints import swap_hint
from mitoc.scene.model import Scene
from mitoc.staging import Staging, StrPath, staged_files, staged_folder
from mitoc.workers import Progress, Workers

_PICTURES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".jp2")
_PART = r"-part\d+"
_NUMBERED = rf"-\d{{3,}}(?:{_PART})?"


class _Chip(NamedTuple):
    """All that a worker needs to make one chip."""

    files: list[FilePlan]
    scratch: Path


def chip(
    scene: Scene,
    area: Any,
    output: StrPath,
    *,
    mode: ChipMode | str = ChipMode.PIXEL,
    each: bool = False,
    look: int | None = None,
    dsr: float | None = None,
    composite: bool = True,
    nitf: str | None = None,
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
    """Cut an area out of a scene, with its support data and ICHIPB. Returns the files written.

    `area` is an Area, anything with `__geo_interface__`, or a list of them. With `each`, every
    feature gets its own chip, numbered from 1: `output` is then a folder, or a file name that the
    numbers are added to. The other arguments are the flags of `mitoc chip`.
    """
    check_version(nitf)
    if Path(output).suffix.lower() in _PICTURES:
        raise UsageError(f"{output}: a chip is a NITF file; mitoc composite makes a picture of an area")
    if not each and os.fspath(output).endswith(("/", os.sep)):
        raise UsageError(f"{output}: is a folder; name the chip's file, or give --each")
    settings = ChipSettings(
        mode=choice(ChipMode, mode),
        dsr=checked_dsr(dsr),
        composite=composite,
        nitf=nitf,
        bands=bands,
        marking=stated_marking(marking),
        stamp=product_stamp(piaprc),
    )
    areas = Area._each(area) if each else [Area.of(area)]
    screen = Screen([scene], skip_bad=skip_bad)
    found: dict[int, Cuts] = {}
    for number, one in enumerate(areas, 1):
        label = f"feature {number}{f' ({one.name})' if one.name else ''}: " if each else ""
        try:
            found[number] = cuts_for(scene, one, settings.mode, look=look, allow_missing=allow_missing)
        except MissingFramesError as error:
            if not (each and allow_missing):
                raise MissingFramesError(f"{label}{error}", error.image_ids) from None
            warn(f"{label}{error}")
        except NotFoundError as error:
            if not each:
                raise
            screen.reject([f"{label}{error}"], NotFoundError)
    touched = list({component: None for cuts in found.values() for component, _ in cuts})
    stage, name_of = _outputs(Path(output), each, overwrite, scene._inputs)
    with (
        stage as staging,
        start_workers(
            jobs, scheduler, progress, [*(c.path or "" for c in touched), str(staging.scratch)]
        ) as workers,
    ):

        def attempt() -> None:
            sound, product = screen.sound(touched), ownership.new_product_id()
            usable = set(
                screen.decodable(sound, workers)
                if settings.mode is not ChipMode.COMPONENT or composite
                else sound
            )
            planner = ChipPlanner(scene, settings)
            chips = [
                _Chip(
                    planner.files(kept, (str(staging.add(name)) for name in name_of(number))),
                    staging.scratch / str(number),
                )
                for number, cuts in found.items()
                if (kept := [cut for cut in cuts if cut[0] in usable])
            ]
            if not chips:
                raise NotFoundError(
                    f"nothing usable is left to chip: {'; '.join(screen.skipped[:3]) or 'the frames are absent'}"
                )
            for file in (file for one in chips for file in one.files):
                file.membership = ownership.membership(product, os.path.basename(file.path))
            if len(chips) == 1:
                _make(chips[0], workers)
            else:
                workers.run("Chipping", _make, chips)

        screen.persist(attempt, staging)
    screen.report()
    return staging.paths


def cuts_for(
    scene: Scene, area: Area, mode: ChipMode, *, look: int | None = None, allow_missing: bool = False
) -> Cuts:
    """The frames that an area touches, in the scene's order, and the window that a chip takes from each."""
    wanted = None if look is None else scene.look(look)
    hits = [hit for hit in scene.locate_area(area) if wanted in (None, hit.component.volume.look)]
    if not hits and not any(component.placed for component in (wanted or scene).components):
        raise NotFoundError(
            f"no frame of scene {scene.scene_id} has a position, so no area can be cut from it"
        )
    if not hits:
        where = f"{wanted._name} of scene" if wanted else "scene"
        raise NotFoundError(f"the area misses {where} {scene.scene_id}{swap_hint([scene], area)}")
    hits.sort(key=lambda hit: hit.component._index)
    windows = {hit.component: hit.window for hit in hits}
    components = present_only(without_own_chips(list(windows)), allow_missing=allow_missing)
    return [
        (component, piece_window(component, windows[component] or component._window, mode))
        for component in components
    ]


def _outputs(
    output: Path, each: bool, overwrite: bool, sources: list[str]
) -> tuple[AbstractContextManager[Staging], Callable[[int], Iterator[str]]]:
    folder = each and (output.is_dir() or not output.suffix)
    stem, suffix = ("chip", ".ntf") if folder else (output.stem, output.suffix)

    def names(number: int) -> Iterator[str]:
        first = f"{stem}-{number:03d}" if each else stem
        yield first + suffix
        yield from (f"{first}-part{part}{suffix}" for part in range(2, 10**6))

    family = re.escape(stem) + (_NUMBERED if each else _PART) + re.escape(suffix)
    survey = partial(ownership.earlier_chips, names=re.compile(family, re.IGNORECASE))
    if folder:
        return staged_folder(output, survey, overwrite=overwrite, sources=sources), names
    return staged_files(output, survey, overwrite=overwrite, sources=sources, numbered=each), names


def _make(plan: _Chip, workers: Workers | None = None) -> None:
    workers = workers or Workers()
    composites = [volume.composite for file in plan.files for volume in file.volumes]
    render_composites(composites, plan.files[0].version, plan.scratch, workers)
    workers.run("Writing", writer.write, plan.files)
