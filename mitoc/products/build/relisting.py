"""Write a scene of type D again without its frames, as in translating it: MITOCA's section C.4.3."""

import os

from mitoc.errors import UnsupportedError, UsageError
from mitoc.nitf.file import NitfFile, segments_of
from mitoc.nitf.image import with_id
from mitoc.nitf.marking import combine, security_fields
from mitoc.nitf.segments import markings_of
from mitoc.nitf.translate import translated
from mitoc.nitf.tre import Tre
from mitoc.nitf.writer import save, serialise
from mitoc.products.volumes import ids
from mitoc.products.volumes.job import Job
from mitoc.products.volumes.members import VERSIONS
from mitoc.products.volumes.options import Options, OutputType
from mitoc.products.volumes.plan import Markings
from mitoc.scene.grounds import SETTING
from mitoc.scene.making import Making
from mitoc.scene.table import SceneTable


def has_only_overviews(scenes: list[SceneTable], options: Options) -> bool:
    wanted = options.type is OutputType.D or (options.allow_missing and options.type is OutputType.C)
    volumes = [volume for scene in scenes for volume in scene.volumes]
    return (
        wanted
        and all(v.composite for v in volumes)
        and not any(e.present for scene in scenes for e in scene.entries())
    )


def relist(scenes: list[SceneTable], job: Job) -> None:
    options = job.options
    if (
        options.dsr
        or options.max_components
        or options.scene_id
        or options.balance
        or options.bands
        or options.look_gap
    ):
        raise UsageError(
            "the frames are absent, so the volumes can be translated or marked, and not made anew"
        )
    groups = [group for scene in scenes for group in (*scene.volumes, *scene.looks)]
    tables = {
        table.file.path: table for scene in scenes for volume in scene.volumes for table in volume.twins[:1]
    }
    for group in groups:
        if group.composite_file and group.composite_file.path not in tables:
            raise UnsupportedError(
                f"{group.composite_file.path}: holds the composite of {group.name} apart from its MITOCA; give the frames too, so that the scene is built anew"
            )
    copies: dict[str, Markings] = {path: [] for path in tables}
    for volume in (volume for scene in scenes for volume in scene.volumes if volume.twins):
        copies[volume.twins[0].file.path] += [
            pair for twin in volume.twins[1:] for pair in markings_of([twin.file], twin.file.path)
        ]
    numbered = len(scenes) > 1 or len({(table.look, table.volume) for table in tables.values()}) < len(tables)
    files = {
        table: scene.found.files.open(table.file_number)
        for scene in scenes
        for table in tables.values()
        if table in scene.found.tables
    }
    wanted = VERSIONS.get(options.nitf or "")
    listed = {image_id for table in tables.values() for image_id in table.ids}
    old = list(
        {
            name: None
            for table, file in files.items()
            for owner in ("VOLUME", "LOOK")
            if (name := table.composite_id(owner))
            and name not in listed
            and wanted not in (None, file.version)
        }
    )
    names, product = dict(zip(old, ids.stamped(old), strict=True)), os.urandom(16).hex()
    for number, (table, source) in enumerate(files.items(), 1):
        name = (
            f"look{table.look:03d}-volume{table.volume:04d}.ntf"
            if not numbered
            else f"volume{number:04d}.ntf"
        )
        more = copies[table.file.path]
        marking = combine(markings_of([source, *source.segments], source.path) + more, options.marking)
        file = NitfFile.new(
            wanted or source.version,
            title=names.get(source.header["FTITLE"], source.header["FTITLE"]),
            marking=marking,
        )
        for segment in (each for each in source.segments if not each.is_overflow):
            segments_of(file, segment.kind).append(translated(segment, file.version).replace())
        file.images = [
            with_id(image, names[image.image_id]) if image.image_id in names else image
            for image in file.images
        ]
        if options.marking or more:
            file.images = [
                image.replace(
                    **security_fields(
                        combine([(image.marking, source.path), *more], options.marking), "IS", file.version
                    )
                )
                for image in file.images
            ]
        parts = {before[len(table.root) :]: after[len(table.root) :] for before, after in names.items()}
        file.tres = [
            _renamed(tre, parts) for tre in source.tres if not (options.piaprc and tre.tag == "PIAPRC")
        ]
        file.tres += filter(None, [options.piaprc])
        settings = dict(table.making.settings)
        settings |= (
            {SETTING: {parts.get(key, key): value for key, value in settings[SETTING].items()}}
            if SETTING in settings
            else {}
        )
        for holder in (file, *file.images):
            holder.tres = [tre for tre in holder.tres if tre.tag != "MTCPRD"]
        (file.images[0] if file.images else file).tres += (
            Making(settings=settings).part_of(product, name).tres()
        )
        save(serialise(file), job.staging.add(name))


def _renamed(tre: Tre, parts: dict[str, str]) -> Tre:
    if tre.tag != "MITOCA":
        return tre
    record = tre.fields()
    changes = {
        name: parts[record[name]]
        for name in ("VOLUME_COMPOSITE_ID", "LOOK_COMPOSITE_ID")
        if record.get(name) in parts
    }
    changes |= {f"{name}_LEN": str(len(value)) for name, value in changes.items()}
    return Tre(tre.tag, bytes(record.replace(**changes)), tre.area)
