"""Find the frames, plan each scene, and write it."""

from pathlib import Path

from mitoc.errors import NotFoundError, advise, size_text
from mitoc.nitf.compress import LOSSY
from mitoc.products.build.planner import ScenePlanner
from mitoc.products.build.relisting import has_only_overviews, relist
from mitoc.products.volumes import ownership, writer
from mitoc.products.volumes.job import Job, started
from mitoc.products.volumes.options import Options, OutputType
from mitoc.products.volumes.plan import FilePlan
from mitoc.products.volumes.screening import Screen
from mitoc.runtime.staging import staged_folder
from mitoc.runtime.storage import StrPath
from mitoc.scene.assembly import assemble, choose
from mitoc.scene.dem_cover import check_dem
from mitoc.scene.discovery import discover
from mitoc.scene.grounds import Grounds
from mitoc.scene.table import SceneTable, inputs_of


def build_scenes(
    scenes: list[SceneTable],
    names: list[str],
    output: StrPath,
    options: Options,
    grounds: Grounds | None = None,
) -> list[Path]:
    """`scenes` are open already, and `names` are the files, folders and globs of more frames."""
    grounds = grounds or Grounds()
    found = discover(names, pictures=True, skip={*_earlier_product(output, names), *grounds.files})
    inputs = [*found.inputs, *inputs_of(scenes), *grounds.files]
    inputs += [
        path for known in (options.cameras, options.lens) if known for path in (known.path, *known.files)
    ]
    stage = staged_folder(output, ownership.earlier_scene, overwrite=options.overwrite, sources=inputs)
    paths = [
        *found.paths,
        *found.pictures,
        *(path for scene in scenes for path in scene.inputs),
        *grounds.files,
    ]
    with started(options, Screen(skip_bad=options.skip_bad), stage, paths) as job:
        if found.pictures or options.cameras or options.lens or options.align or options.above_ground:
            from mitoc.ingest.intake import Intake, take_in

            given = (options.cameras, options.lens, options.above_ground, options.align, options.marking)
            intake = Intake(
                *given, options.type is not OutputType.D, options.type is not OutputType.A, options.skip_bad
            )
            take_in(found, intake, grounds, job.staging.scratch, job.workers)
        scenes = [*(scene.on(grounds) for scene in scenes), *assemble(found, grounds=grounds)]
        scenes = choose(scenes, options.scene, found, names)
        check_dem([scene for scene in scenes if scene.grounds is grounds])
        job.screen.admit(scenes)
        if has_only_overviews(scenes, options):
            relist(scenes, job)
        else:
            job.persist(lambda: _make([scenes] if options.scene_id else [[one] for one in scenes], job))
    return job.staging.paths


def _make(groups: list[list[SceneTable]], job: Job) -> None:
    planners = [
        ScenePlanner(group, f"scene{number:03d}-" if len(groups) > 1 else "", job)
        for number, group in enumerate(groups, 1)
    ]
    files = [file for planner in planners for file in planner.files]
    if not files:
        raise NotFoundError(f"no usable frame is left to build from: {'; '.join(job.screen.skipped[:3])}")
    ownership.tie_together(file for file in files if file.volumes)
    for planner in planners:
        planner.render()
    job.workers.run("Writing", writer.write, files)
    _advise(files, job.options)


def _advise(files: list[FilePlan], options: Options) -> None:
    plans = [
        plan
        for file in files
        for plan in (*(volume.composite for volume in file.volumes), file.look_composite)
    ]
    overviews = sum(plan.image.data.length for plan in plans if plan and plan.image)
    frames = sum(
        image.data.length
        for file in files
        for volume in file.volumes
        for member in volume.members
        for image in member.images
    )
    if overviews > frames:
        remedy = "a larger --dsr" + " or --compress jpeg" * (options.compress not in LOSSY)
        advise(
            f"The overviews take {size_text(overviews)}, and the frames {size_text(frames)}; {remedy} makes them smaller"
        )


def _earlier_product(output: StrPath, sources: list[str]) -> set[str]:
    """Where the output is a new folder inside a source folder, an earlier build there is no source."""
    folder = Path(output).resolve()
    if not folder.is_dir() or any(Path(source).resolve().is_relative_to(folder) for source in sources):
        return set()
    return {str(folder / name) for name in ownership.scene_files(folder)}
