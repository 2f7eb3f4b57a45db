"""Plan the volumes and the files of one chip."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mitoc.errors import FormatError, UnsupportedError, warn
from mitoc.geometry.grid import Grid
from mitoc.geometry.homography import quad_to_quad
from mitoc.geometry.models import MappedModel, Window
from mitoc.geometry.placements import Placements
from mitoc.mosaic.plan import MAX_DSR, Mosaic, grid_over, median_pixel, overview_dsr
from mitoc.mosaic.sources import frame_layer
from mitoc.nitf import position, tactical
from mitoc.nitf.marking import Marking, combine
from mitoc.nitf.tre import Tre
from mitoc.nitf.tre.ichipb import ChipMap
from mitoc.products import grouping, ids, writer
from mitoc.products.composites import support_data
from mitoc.products.members import output_version, volume_extras
from mitoc.products.options import ChipMode
from mitoc.products.pieces import piece_of, shift
from mitoc.products.plan import CompositePlan, FilePlan, Member, VolumePlan
from mitoc.scene import naming
from mitoc.scene.assembly import CHIP_TITLE
from mitoc.scene.component import Component, placements_of
from mitoc.scene.groups import Volume
from mitoc.scene.model import Scene

COMPOSITE_SIDE = 512

Cuts = list[tuple[Component, Window]]


@dataclass(frozen=True, kw_only=True)
class ChipSettings:
    mode: ChipMode
    dsr: float | None
    composite: bool
    nitf: str | None
    bands: Sequence[int] | None
    marking: Marking | None
    stamp: Tre | None


class ChipPlanner:
    def __init__(self, scene: Scene, settings: ChipSettings) -> None:
        self._scene, self._settings = scene, settings
        self._taken = {component.image_id for component in scene.components} | {
            v.composite_id or "" for v in scene.volumes
        }
        old = [component.image_id for component in scene.components]
        self._scene_id = ids.scene_root(scene.scene_id, old)
        # A frame that two volumes list has one ID; different frames that share one do not.
        frames = {component._frame or component: component.image_id for component in scene.components}
        self._ids = dict(zip(frames, ids.usable_ids(self._scene_id, list(frames.values())), strict=True))
        self._spare_volume = max((volume.number or 0 for volume in scene.volumes), default=0)

    def files(self, cuts: Cuts, paths: Iterable[str]) -> list[FilePlan]:
        settings = self._settings
        version = output_version([component._need_frame() for component, _ in cuts], settings.nitf)
        names = [self._name(component) for component, _ in cuts]
        if settings.mode is not ChipMode.COMPONENT:
            names = ids.stamped(names, self._taken)
        by_volume: dict[Volume, list[tuple[Component, Member]]] = {}
        for (component, window), name in zip(cuts, names, strict=True):
            member = piece_of(component, window, settings.mode, name, version)
            by_volume.setdefault(component.volume, []).append((component, member))
        volumes = []
        spare = self._spare_volume
        for source, pairs in by_volume.items():
            most = writer.volume_capacity(self._scene_id, [member.image_id for _, member in pairs])
            for at in range(0, len(pairs), most):
                spare += source.number is None
                volumes.append(self._volume(source, source.number or spare, pairs[at : at + most], version))
        files = [FilePlan(path=path, version=version, volumes=held, members=members, stamp=settings.stamp)
                 for (held, members), path in zip(_split(volumes), paths, strict=False)]  # fmt: skip
        for file in files:
            first = file.members[0] if file.members else file.volumes[0].members[0]
            file.title = first.image_id[: 80 - len(CHIP_TITLE)] + CHIP_TITLE
            for member in file.members:
                member.original, member.origin = None, {}
            writer.settle_marking(file, settings.marking)
        return files

    def _name(self, component: Component) -> str:
        own = component.image_id
        listed = (
            component.volume.number is not None
            and own.startswith(self._scene_id)
            and own.isascii()
            and own.isprintable()
        )
        unique = sum(other.image_id == own for other in component.volume.components) == 1 if listed else False
        return (
            own
            if unique and own[len(self._scene_id) :][:1].strip()
            else self._ids[component._frame or component]
        )

    def _volume(
        self, source: Volume, number: int, pairs: list[tuple[Component, Member]], version: str
    ) -> VolumePlan:
        settings, members = self._settings, [member for _, member in pairs]
        placements = Placements(
            np.array([member.corners for member in members]),
            np.array([member.window[2:] for member in members]),
            [None if c.model == "corners" else MappedModel(c._model, shift(m.window)) for c, m in pairs],
        )
        source_grid, source_dsr = source._grid, source.dsr
        if source_grid is None or not source_dsr or source_dsr < 1:
            # With no composite to lead to, ICHIPB leads to the one that these frames would give.
            frames = placements_of([component for component, _ in pairs])
            source_dsr = overview_dsr(frames)
            source_grid = source_grid or grid_over(frames, source_dsr)
        dsr = settings.dsr or _finer_dsr(placements, min(source_dsr, MAX_DSR))
        grid = grid_over(placements, dsr)
        like = source.composite_id or ""
        if not (like.startswith(self._scene_id) and tactical.replay(like) == tactical.VOLUME_COMPOSITE):
            like = ids.composite_id(self._scene_id, members[0].image_id, tactical.VOLUME_COMPOSITE, number)
        markings = source._own_markings()
        plan = CompositePlan(
            image_id=ids.stamped([like], self._taken)[0],
            grid=grid,
            dsr=dsr,
            mosaic=self._mosaic(pairs, placements, grid) if settings.composite else None,
            marking=combine(
                [*(pair for member in members for pair in member.markings), *markings], settings.marking
            ),
            time=pairs[0][0].time,
            comments=[naming.cut_from(source.composite_id)] if source.is_chip and source.composite_id else [],
        )
        if plan.mosaic:
            plan.tres = [
                _composite_ichipb(grid, source, source_grid),
                *support_data(plan, source.sensor, members[0].image),
            ]
        extras, extra_markings = volume_extras(source, version)
        return VolumePlan(
            scene_id=self._scene_id,
            look=self._scene._look_number(source.look) or 1,
            number=number,
            sensor=source.sensor,
            volumes_in_look=source._contents.volumes_in_look if source._contents else None,
            members=members,
            composite=plan,
            markings=markings + extra_markings,
            extras=extras,
            file_tres=source._file_tres(),
        )

    def _mosaic(
        self, pairs: list[tuple[Component, Member]], placements: Placements, grid: Grid
    ) -> Mosaic | None:
        try:
            layers = [frame_layer(component._need_frame(), self._settings.bands) for component, _ in pairs]
        except UnsupportedError as error:  # such frames can still be copied whole
            warn(f"{error}; the chip has no composite")
            return None
        for layer, (_, member) in zip(layers, pairs, strict=True):
            layer.window = member.window
        return Mosaic(layers, placements, grid)


def _finer_dsr(placements: Placements, dsr: float) -> float:
    """The source's DSR, made finer until the longer side has COMPOSITE_SIDE pixels, and never below 1."""
    pixel = median_pixel(placements)
    full = grid_over(placements, 1, pixel)
    dsr = max(1.0, min(round(dsr, 2), max(full.rows, full.cols) * 100 // COMPOSITE_SIDE / 100))
    while dsr > 1 and max(grid_over(placements, dsr, pixel).window[2:]) < COMPOSITE_SIDE:
        dsr = round(dsr - 0.01, 2)
    return dsr


def _composite_ichipb(grid: Grid, source: Volume, source_grid: Grid) -> Tre:
    """Leads to the source volume's composite; where that is a chip's, to the one that it leads to."""
    mapping = position.chip_map(source.composite) if source.composite and source.is_chip else None
    mapping = mapping or ChipMap.identity(source_grid.window)
    corners = grid.window.corner_centres()
    there = np.column_stack(source_grid.model.ground_to_pixel(lat=grid.corners[:, 0], lon=grid.corners[:, 1]))
    scale = grid.pixel_size / source_grid.pixel_size
    try:
        record = mapping.cut(quad_to_quad(corners, there), grid.rows, grid.cols, scale).record()
        ChipMap.read(record)  # its points may collapse when they are rounded
        return Tre("ICHIPB", bytes(record))
    except FormatError:
        warn(
            f"{source.path}: the chip's composite cannot be tied to that of {source._name}, so its ICHIPB gives no mapping"
        )
        return Tre.build("ICHIPB", XFRM_FLAG=1)


def _split(volumes: list[VolumePlan]) -> Iterator[tuple[list[VolumePlan], list[Member]]]:
    """The volumes and the members of each file. A volume is divided only where no file can hold it."""
    held: list[VolumePlan] = []
    members: list[Member] = []
    for volume in volumes:
        together = members + volume.members
        if held and grouping.fitting_one_file(together, len(held)) < len(together):
            yield held, members
            held, together = [], volume.members
        held, members = [*held, volume], together
        if grouping.fitting_one_file(members, len(held) - 1) < len(members):
            yield held, []  # COMPONENTS_FLAG allows all of a volume's frames in its file, or none
            while members:
                count = max(1, grouping.fitting_one_file(members))
                yield [], members[:count]
                members = members[count:]
            held = []
    if held:
        yield held, members
