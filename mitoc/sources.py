"""Open scenes from whatever the user names."""

from mitoc.errors import UsageError
from mitoc.scene.assembly import assemble, choose, scene_names
from mitoc.scene.discovery import Sources, as_paths, discover
from mitoc.scene.model import Scene


def open(*sources: Sources, scene: str | None = None, height: float | None = None) -> Scene:
    """Open a scene from files, folders and globs. Only headers are read; pixels are read on demand.

    `scene` picks one where the sources hold several. `height` is the ground's, in metres above the
    ellipsoid, for frames that RPC00B places. Broken files give a MitocWarning, and are listed in
    `Scene.problems`.
    """
    return only_scene(open_all(*sources, scene=scene, height=height))


def open_all(*sources: Sources, scene: str | None = None, height: float | None = None) -> list[Scene]:
    """As `open`, but returns every scene that the sources hold, in order of scene ID."""
    paths = [path for source in sources for path in as_paths(source)]
    found = discover(paths)
    return choose(assemble(found, height=height), scene, found, paths)


def only_scene(scenes: list[Scene]) -> Scene:
    if len(scenes) > 1:
        raise UsageError(
            f"the sources hold {len(scenes)} scenes; pick one with --scene: {scene_names(scenes)}"
        )
    return scenes[0]
