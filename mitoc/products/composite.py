"""Write a look's or a volume's composite on its own, as NITF, GeoTIFF or PNG."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mitoc.errors import MissingFramesError, NotFoundError, UsageError, warn
from mitoc.geometry.area import Area
from mitoc.geometry.grid import Grid
from mitoc.mosaic.blend import Blend
from mitoc.mosaic.plan import MAX_DSR, OVERVIEW_SIDE, Mosaic, checked_dsr, grid_over, median_pixel
from mitoc.mosaic.sources import layers_for
from mitoc.nitf import tactical
from mitoc.nitf.file import NitfFile
from mitoc.nitf.headers import NITF21
from mitoc.nitf.marking import Marking, combine
from mitoc.nitf.writer import save, serialise
from mitoc.products import ids
from mitoc.products.composites import render_composites, support_data
from mitoc.products.members import output_version
from mitoc.products.options import check_version, choice, start_workers, stated_marking
from mitoc.products.plan import CompositePlan
from mitoc.products.screening import Screen, spare_pieces
from mitoc.scene.component import Component, placements_of
from mitoc.scene.groups import Look, Volume
from mitoc.scene.hints import swap_hint
from mitoc.scene.model import Scene
from mitoc.staging import StrPath, staged_files
from mitoc.workers import Progress

_FORMATS = {
    ".ntf": "nitf",
    ".nitf": "nitf",
    ".nsf": "nitf",
    ".tif": "geotiff",
    ".tiff": "geotiff",
    ".png": "png",
}


def composite(
    scene: Scene,
    output: StrPath,
    *,
    look: int | None = None,
    volume: int | None = None,
    area: Any = None,
    dsr: float | None = None,
    blend: Blend | str = Blend.CENTRE,
    balance: bool = False,
    bands: Sequence[int] | None = None,
    outlines: bool = False,
    nitf: str | None = None,
    marking: Marking | str | None = None,
    skip_bad: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Path:
    """Write the composite of a look, by default the first, or of one volume. Returns its path.

    It is made from the frames, and from the volume composites where frames are absent. The suffix
    of `output` gives the format. The other arguments are the flags of `mitoc composite`.
    """
    path, form = Path(output), _FORMATS.get(Path(output).suffix.lower())
    if form is None:
        raise UsageError(f"{path}: the name must end in .ntf, .tif or .png")
    if outlines and form != "png":
        raise UsageError("outlines are drawn only on a PNG")
    check_version(nitf)
    dsr, rule, stated = checked_dsr(dsr), choice(Blend, blend), stated_marking(marking)
    group, region = _chosen(scene, look, volume), None if area is None else Area.of(area)
    screen = Screen([scene], skip_bad=skip_bad)
    components = screen.together(_wanted(scene, group, region, screen))
    with (
        staged_files(path, overwrite=overwrite, sources=scene._inputs) as staging,
        start_workers(
            jobs, scheduler, progress, [component.path or "" for component in components]
        ) as workers,
    ):

        def attempt() -> None:
            present = screen.decodable([c for c in screen.sound(components) if c.present], workers)
            backdrops = _backdrops(
                group, [component for component in components if not component.present], bool(present)
            )
            backdrops = [holder for holder in backdrops if not screen.has_lost(holder._composite_file)]
            layers, placements = layers_for(present, backdrops, bands)
            if not layers:
                raise NotFoundError(
                    f"no usable frame is left in {group._name}: {'; '.join(screen.skipped[:3])}"
                )
            grid, ratio = _grid(components, region, dsr, backdrops)
            mosaic = Mosaic(layers, placements, grid, rule)
            if form == "png":
                from mitoc.products import png

                png.check_size(path, grid)
            plan = _plan(scene, group, present, backdrops, mosaic, ratio, stated)
            if balance:
                from mitoc.mosaic.balance import balance as even_out

                even_out(mosaic, workers)
            frames = [component._need_frame() for component in present]
            version = (
                NITF21
                if form != "nitf"
                else output_version(frames, nitf)
                if frames or nitf
                else layers[0].image.version
            )
            render_composites([plan], version, staging.scratch, workers)
            assert plan.image
            target = staging.add(path.name)
            if form == "nitf":
                file = NitfFile.new(version, title=plan.image_id, marking=plan.marking)
                file.images = [plan.image]
                save(serialise(file), target)
            elif form == "geotiff":
                from mitoc.products.geotiff import write_geotiff

                write_geotiff(plan.image, grid, target, staging.scratch)
            else:
                png.write_png(
                    plan.image, grid, target, components if outlines else [], in_order=bands is not None
                )

        screen.persist(attempt, staging)
    screen.report()
    return path


def _chosen(scene: Scene, look: int | None, volume: int | None) -> Look | Volume:
    if volume is not None:
        chosen = scene.volume(volume)
        if look is not None and chosen.look is not scene.look(look):
            raise NotFoundError(f"volume {volume} belongs to {chosen.look._name}, not to look {look}")
        return chosen
    if look is None and len(scene.looks) > 1:
        warn(
            f"scene {scene.scene_id} has {len(scene.looks)} looks, and this is the first; --look picks another"
        )
    return scene.looks[0] if look is None else scene.look(look)


def _wanted(scene: Scene, group: Look | Volume, region: Area | None, screen: Screen) -> list[Component]:
    components = screen.sound(group.components)
    spare = spare_pieces(components)
    components = [component for component in components if component not in spare]
    if unplaced := [component for component in components if not component.placed]:
        warn(
            f"{len(unplaced)} frames have no position and are left out, such as {unplaced[0].path or unplaced[0].image_id}"
        )
    components = [component for component in components if component.placed]
    if not components:
        raise NotFoundError(f"no usable frame in {group._name} of scene {scene.scene_id} has a position")
    if region:
        touched = {hit.component for hit in scene.locate_area(region)}
        components = [component for component in components if component in touched]
        if not components:
            raise NotFoundError(
                f"the area misses {group._name} of scene {scene.scene_id}{swap_hint([scene], region)}"
            )
    return components


def _backdrops(group: Look | Volume, absent: list[Component], any_present: bool) -> list[Look | Volume]:
    """The composites that stand in for absent frames."""
    holders: dict[Look | Volume, None] = {}
    lost = []
    for component in absent:
        options: list[Look | Volume] = [component.volume, component.volume.look]
        holder = next((option for option in options if option.composite and option._grid), None)
        if holder:
            holders[holder] = None
        else:
            lost.append(component.image_id)
    if lost:
        message = f"{len(lost)} frames of {group._name} are absent, and no composite shows them: {', '.join(lost[:20])}"
        if not (any_present or holders):
            raise MissingFramesError(message, lost)
        warn(message)
    return list(holders)


def _grid(
    components: list[Component], region: Area | None, dsr: float | None, backdrops: list[Look | Volume]
) -> tuple[Grid, float]:
    import shapely

    placements = placements_of(components)
    pixel = median_pixel(placements)
    lat, lon = placements.edge_points()
    if region:
        whole = grid_over(placements, 1, pixel)
        inside = shapely.get_coordinates(region._pixels(whole.model, whole.window))
        lat, lon = whole.model.pixel_to_ground(inside[:, 0], inside[:, 1]) if len(inside) else (lat, lon)
    if dsr is None:
        full = Grid.covering(lat=lat, lon=lon, pixel_size=pixel)
        # A composite that stands in for frames has nothing finer to give than its own pixels.
        finest = [
            group._need_grid().pixel_size / pixel
            for group in backdrops
            if not any(c.present for c in components)
        ]
        dsr = min(
            MAX_DSR,
            round(max(float(np.ceil(max(full.rows, full.cols) / OVERVIEW_SIDE)), min(finest, default=1)), 2),
        )
    return Grid.covering(lat=lat, lon=lon, pixel_size=dsr * pixel), dsr


def _plan(
    scene: Scene,
    group: Look | Volume,
    present: list[Component],
    backdrops: list[Look | Volume],
    mosaic: Mosaic,
    dsr: float,
    stated: Marking | None,
) -> CompositePlan:
    markings = [pair for component in present for pair in component._need_frame().markings()]
    markings += [
        pair
        for volume in (group.volumes if isinstance(group, Look) else [group])
        for pair in volume._own_markings()
    ]
    markings += [pair for backdrop in backdrops for pair in backdrop._composite_markings()]
    replay = tactical.LOOK_COMPOSITE if isinstance(group, Look) else tactical.VOLUME_COMPOSITE
    first = group.components[0].image_id
    name = ids.composite_id(ids.scene_root(scene.scene_id, [first]), first, replay, group.number or 1)
    plan = CompositePlan(
        image_id=ids.stamped([name], {group.composite_id or ""})[0],
        grid=mosaic.grid,
        dsr=dsr,
        mosaic=mosaic,
        marking=combine(markings, stated),
        time=mosaic.layers[0].image.time,
    )
    plan.tres = support_data(plan, group.sensor, mosaic.layers[0].image)
    return plan
