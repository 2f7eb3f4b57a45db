"""Plan the looks, volumes and files of one scene."""

import math
from dataclasses import replace
from typing import Any

from mitoc.errors import NotFoundError, UnsupportedError, warn
from mitoc.geometry.draping import OnGround
from mitoc.geometry.placements import Placements
from mitoc.mosaic.layers import frame_layer, say_bands
from mitoc.mosaic.recipe import MAX_DSR, Mosaic, grid_over, median_pixel, overview_dsr
from mitoc.mosaic.warp import Layer
from mitoc.nitf import tactical
from mitoc.nitf.marking import combine
from mitoc.nitf.tre import Tre
from mitoc.products.build import grouping
from mitoc.products.volumes import ids, writer
from mitoc.products.volumes.elevation import lattice_of
from mitoc.products.volumes.job import Job
from mitoc.products.volumes.members import (
    is_restamped,
    member_of,
    output_version,
    volume_extras,
)
from mitoc.products.volumes.options import OutputType
from mitoc.products.volumes.overviews import composite_ichipb, render_composites, support_data
from mitoc.products.volumes.plan import CompositePlan, FilePlan, Member, VolumePlan
from mitoc.products.volumes.precision import keep_positions
from mitoc.products.volumes.screening import Screen, present_only, without_own_chips
from mitoc.scene import naming
from mitoc.scene.frame import Sensor
from mitoc.scene.making import Making
from mitoc.scene.table import Entry, SceneTable, placements_of


class ScenePlanner:
    """Plans the files of one scene."""

    def __init__(self, scenes: list[SceneTable], prefix: str, job: Job) -> None:
        options, screen, _, workers = job
        self._prefix, self._options, self._staging, self._workers = prefix, options, job.staging, workers
        self.files: list[FilePlan] = []
        self._looks: list[tuple[list[CompositePlan], Mosaic]] = []
        self._volumes = 0
        components = screen.sound(
            _each_once([component for scene in scenes for component in scene.entries()])
        )
        components = present_only(
            _without_composites(without_own_chips(components)), allow_missing=options.allow_missing
        )
        looks = grouping.passes([component for component in components if component.placed], options.look_gap)
        if options.type is not OutputType.A:
            looks = [
                look._replace(components=screen.decodable(screen.together(look.components), workers))
                for look in looks
            ]
        unplaced = [component for component in components if not component.placed]
        kept = [component for look in looks for component in look.components] + unplaced
        if not kept:
            return
        if len(unplaced) == len(kept) and options.type is not OutputType.A:
            raise NotFoundError(
                f"{_place(unplaced[0])}: has no position, nor has any other frame; only --type A can hold them"
            )
        self._version = output_version(kept, options.nitf)
        old_ids = [component.image_id for component in kept]
        self._scene_id = options.scene_id or ids.scene_root(_own_scene_id(scenes[0], kept), old_ids)
        changed = [
            options.type is not OutputType.D and is_restamped(component, self._version) for component in kept
        ]
        self._members = self._gather(
            kept, ids.stamped_where(ids.usable_ids(self._scene_id, old_ids), changed, set(old_ids)), screen
        )
        self._nodata = kept[0].nodata if options.nodata is None else options.nodata
        models = (member.model for member in self._members.values())
        if options.type is OutputType.A and any(
            isinstance(m, OnGround) and m.ground.source != "assumed" for m in models
        ):
            warn(
                "type A has no volume file to store the ground in, so give --dem or --height whenever these frames are used"
            )
        for look in looks:
            if usable := [component for component in look.components if component in self._members]:
                self._plan_look(look._replace(components=usable))
        for number, component in enumerate((c for c in unplaced if c in self._members), 1):
            fate = "is left out" if options.type is OutputType.D else "is copied, but no volume lists it"
            if component.path not in component.scene.found.pictures:  # those were named, with what they lack
                warn(f"{_place(component)}: has no position, and {fate}")
            if options.type is not OutputType.D:
                self._add_file(f"unplaced-frame{number:04d}", members=[self._members[component]], loose=True)

    def render(self) -> None:
        for index, (plans, whole) in enumerate(self._looks):
            if self._options.balance:
                from mitoc.mosaic.balance import balance

                balance(whole, self._workers)
            render_composites(
                plans,
                self._version,
                self._staging.scratch / f"{self._prefix}look{index}",
                self._workers,
                compress=self._options.compress,
                quality=self._options.quality,
            )

    def _gather(self, components: list[Entry], new_ids: list[str], screen: Screen) -> dict[Entry, Member]:
        members, kind = {}, self._options.type
        for component, image_id in zip(components, new_ids, strict=True):
            frame = component.need_frame()
            if kind is OutputType.D and image_id != frame.image_id and component.placed:
                raise UnsupportedError(
                    f"{frame.image.place}: its ID, {frame.image_id!r}, is blank, repeated or outside the scene "
                    f"{self._scene_id}. Type D copies no frames, so it cannot point at this one; use type C or E"
                )
            try:
                member = member_of(
                    component, image_id, frame.file.version if kind is OutputType.D else self._version
                )
            except UnsupportedError as error:  # the other version of NITF cannot hold it
                screen.reject([str(error)], UnsupportedError)
                continue
            members[component] = member
        keep_positions(list(members.values()), list(members), listed=kind is not OutputType.A)
        return members

    def _plan_look(self, look: grouping.Pass) -> None:
        options, kind = self._options, self._options.type
        elevations = len({lattice_of(self._members[component]) for component in look.components} - {None})
        most = options.max_components or (
            max(1, grouping.FRAMES_IN_TYPE_E - elevations) if kind in (OutputType.E, OutputType.E2) else 999
        )
        most = min(
            most, writer.volume_capacity(self._scene_id, [self._members[c].image_id for c in look.components])
        )
        groups = grouping.volumes(
            look, 1 if kind is OutputType.B else most, keep=not options.max_components, fits=self._fits
        )
        numbers = range(self._volumes + 1, self._volumes + len(groups) + 1)
        self._volumes += len(groups)
        if kind is OutputType.A:
            for number, group in zip(numbers, groups, strict=True):
                self._add_frame_files(f"look{look.number:03d}-volume{number:04d}", group)
            return
        layers = {
            component: frame_layer(component, options.bands, options.nodata) for component in look.components
        }
        dsr = options.dsr or _inherited_dsr(look) or overview_dsr(placements_of(look.components))
        if kind is OutputType.B and not options.dsr:
            dsr = max(dsr, _least_reduction(placements_of(look.components)))
        say_bands(layers[look.components[0]], options.bands)
        # A chip stays a chip, under its source's numbers: criteria 5.1.17 and 5.1.19.
        chips = [
            group[0].volume
            if kind is not OutputType.B
            and all(c.volume is group[0].volume and c.volume.is_chip for c in group)
            else None
            for group in groups
        ]
        whole = self._composite(
            look.components, layers, dsr, look.sensor, tactical.LOOK_COMPOSITE, look.number
        )
        assert whole.mosaic
        if len(groups) == 1 and kind is not OutputType.B:  # the same pixels, under another name
            plans = [
                replace(whole, image_id=self._composite_id(groups[0], tactical.VOLUME_COMPOSITE, numbers[0]))
            ]
        else:
            plans = [
                self._composite(group, layers, dsr, look.sensor, tactical.VOLUME_COMPOSITE, number)
                for number, group in zip(numbers, groups, strict=True)
            ]
        lookless = kind is OutputType.B or all(chips)
        made = plans if lookless else [*plans, whole]
        for plan, image_id in zip(made, ids.stamped([plan.image_id for plan in made]), strict=True):
            plan.image_id = image_id
        self._looks.append((made, whole.mosaic))
        for number, group, plan, chip in zip(numbers, groups, plans, chips, strict=True):
            if chip:
                leads = chip.grid and chip.composite and chip.composite.tre("ICHIPB")
                plan.tres = [
                    composite_ichipb(plan.grid, chip, chip.need_grid())
                    if leads
                    else Tre.build("ICHIPB", XFRM_FLAG=1),
                    *plan.tres,
                ]
            members = [self._members[component] for component in group]
            if kind is OutputType.B:
                plan.image_id, plan.frame_reduction = members[0].image_id, members[0].image.reduction
            sources = {component.volume: component.scene for component in group}
            extras = [volume_extras(scene, source, self._version) for source, scene in sources.items()]
            volume = VolumePlan(
                scene_id=self._scene_id,
                look=look.number,
                number=chip.number or number if chip else number,
                sensor=look.sensor,
                volumes_in_look=chip.contents.volumes_in_look
                if chip and chip.contents
                else len(groups) - sum(map(bool, chips)),
                members=members,
                composite=plan,
                look_composite=None if lookless else whole,
                markings=[pair for source in sources for pair in source.own_markings()]
                + [pair for _, markings in extras for pair in markings],
                extras=[segment for segments, _ in extras for segment in segments],
                file_tres=[tre for source in sources for tre in source.file_tres()],
            )
            name = f"look{look.number:03d}-volume{number:04d}"
            held = members if kind in (OutputType.B, OutputType.E) else []
            self._add_file(
                name,
                volumes=[volume],
                members=held,
                look_composite=volume.look_composite if plan is plans[0] else None,
            )
            if kind is OutputType.C:
                self._add_frame_files(name, group)
            elif kind is OutputType.E2:
                self._add_file(f"{name}-frames", members=members, loose=True)

    def _fits(self, components: list[Entry]) -> int:
        if self._options.type not in (OutputType.E, OutputType.E2):
            return len(components)
        return writer.fitting_one_file([self._members[component] for component in components])

    def _composite(
        self,
        components: list[Entry],
        layers: dict[Entry, Layer],
        dsr: float,
        sensor: Sensor,
        replay: str,
        number: int,
    ) -> CompositePlan:
        placements = placements_of(components)
        grid, first = grid_over(placements, dsr), self._members[components[0]]
        markings = [pair for component in components for pair in self._members[component].all_markings]
        markings += [
            pair for volume in {c.volume: None for c in components} for pair in volume.own_markings()
        ]
        look_of_pairs = self._options.type is OutputType.B and replay == tactical.LOOK_COMPOSITE
        if look_of_pairs:  # it is never made, and serves only to balance the frames
            grid, markings = grid_over(placements, overview_dsr(placements)), []
        plan = CompositePlan(
            image_id=self._composite_id(components, replay, number),
            grid=grid,
            dsr=dsr,
            mosaic=Mosaic(
                [layers[component] for component in components], placements, grid, self._options.blend
            ),
            marking=combine(markings, self._options.marking),
            time=components[0].time,
        )
        plan.tres = support_data(plan, sensor, first.image)
        return plan

    def _composite_id(self, components: list[Entry], replay: str, number: int) -> str:
        return ids.composite_id(self._scene_id, self._members[components[0]].image_id, replay, number)

    def _add_frame_files(self, volume_name: str, components: list[Entry]) -> None:
        for number, component in enumerate(components, 1):
            self._add_file(f"{volume_name}-frame{number:03d}", members=[self._members[component]], loose=True)

    def _add_file(self, name: str, *, loose: bool = False, **contents: Any) -> None:
        kind = self._options.type
        folder = "frames/" if loose and kind is not OutputType.A else ""
        path = self._staging.add(f"{folder}{self._prefix}{name}.ntf")
        plan = FilePlan(path=str(path), version=self._version, **contents)
        plan.title = plan.volumes[0].composite.image_id if plan.volumes else plan.members[0].image_id
        if plan.volumes and any(tre.tag == "ICHIPB" for tre in plan.volumes[0].composite.tres):
            plan.title = plan.title[:70] + naming.CHIP_TITLE
        plan.stamp = self._options.piaprc if not loose or kind is OutputType.A else None
        plan.making = Making(
            settings=replace(self._options, nodata=self._nodata).settings() if plan.volumes else {}
        )
        writer.settle_marking(plan, self._options.marking)
        self.files.append(plan)


def _least_reduction(placements: Placements) -> float:
    """A whole DSR of 2 or more, at which each frame's overview has shorter sides than the frame."""
    sides = placements.diagonals / median_pixel(placements) / placements.shapes.max(axis=1)
    return min(MAX_DSR, max(2.0, math.floor(float(sides.max()) + 0.1) + 1))


def _without_composites(components: list[Entry]) -> list[Entry]:
    """Components that are the composites of other volumes are made afresh with those."""
    own = (
        {component.volume.composite_id for component in components if not component.traits.is_composite}
        if all(c.present for c in components)
        else set()
    )
    stale = [c for c in components if c.image_id in own and c.volume.composite_id != c.image_id]
    if stale:
        warn(
            f"{stale[0].volume.path}: {stale[0].volume.name} lists the composites of other volumes, which are made afresh; it is not carried"
        )
    return [component for component in components if component not in stale] if stale else components


def _each_once(components: list[Entry]) -> list[Entry]:
    """A frame that several volumes list, as a chip and its source do, goes in once."""
    kept: dict[str, list[Entry]] = {}
    for component in sorted(components, key=lambda c: (not c.present, c.volume.is_chip)):
        alike = kept.setdefault(component.image_id, [])
        repeated = component.volume.number is not None and any(_repeats(component, other) for other in alike)
        if not repeated:
            alike.append(component)
    chosen = {component for alike in kept.values() for component in alike}
    return [component for component in components if component in chosen]


def _repeats(component: Entry, other: Entry) -> bool:
    if not component.present or (component.scene.frames, component.frame_number) == (
        other.scene.frames,
        other.frame_number,
    ):
        return True
    return (
        other.present
        and other.volume is not component.volume
        and other.need_frame().same_as(component.need_frame())
    )


def _own_scene_id(scene: SceneTable, components: list[Entry]) -> str:
    """Frames that name no scene get an ID from their time and place, so that two such scenes differ."""
    if scene.scene_id != naming.UNNAMED:
        return scene.scene_id
    first = components[0]
    when = f"-{first.time:%Y%m%d%H%M%S}" if first.time else ""
    lat, lon = (0, 0) if first.corners is None else first.corners[0]
    return f"SCENE{when}-{abs(lat) * 1e4:06.0f}{'NS'[int(lat < 0)]}{abs(lon) * 1e4:07.0f}{'EW'[int(lon < 0)]}"


def _inherited_dsr(look: grouping.Pass) -> float | None:
    dsr = look.components[0].volume.dsr
    return dsr if dsr and 1 <= dsr <= MAX_DSR else None


def _place(component: Entry) -> str:
    return component.need_frame().image.place
