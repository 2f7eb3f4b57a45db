"""Open scenes from whatever the user names: files, folders, globs and libraries."""

import math
import os
from typing import Any

from mitoc.api.views import Scene
from mitoc.errors import NotFoundError, UsageError, first_of, warn
from mitoc.geometry.ground import Ground
from mitoc.library.database import Database
from mitoc.runtime.storage import starts_with
from mitoc.scene.assembly import assemble, choose, scene_names
from mitoc.scene.discovery import LIBRARY_START, discover
from mitoc.scene.walking import Sources, as_paths


def open(*sources: Sources, scene: str | None = None, height: float | None = None) -> Scene:
    """Open a scene from files, folders, globs and libraries. Only headers are read.

    `scene` picks one where the sources hold several. `height` is the ground's, in metres above the
    ellipsoid, for frames that RPC00B places. Broken files give a MitocWarning, and are listed in
    `Scene.problems`.
    """
    return only_scene(open_all(*sources, scene=scene, height=height))


def open_all(
    *sources: Sources, scene: str | None = None, height: float | None = None, near: Any = None
) -> list[Scene]:
    """As `open`, but returns every scene that the sources hold, in order of scene ID.

    With the area `near`, a library gives only the volumes around it, which may be none.
    """
    names = [path for source in sources for path in as_paths(source)]
    paths, catalogued = expand(names, scene, near)
    if not paths and near is not None:
        return []
    ground, found = ground_of(height), discover(paths, lazy=True)
    found.libraries = [] if catalogued is None else list(filter(is_library, names))
    tables = choose(assemble(found, ground=ground, catalogued=catalogued), scene, found, names)
    return [Scene(table, height=height) for table in tables]


def ground_of(height: float | None) -> Ground | None:
    if height is not None and not math.isfinite(height):
        raise UsageError(f"the height must be a number of metres, not {height}")
    return None if height is None else Ground(height)


def is_library(path: str) -> bool:
    # Among the thousands of files that a shell's glob gives, those named like NITF need no second look.
    return not path.lower().endswith(".ntf") and starts_with(path, (LIBRARY_START,))


def expand(names: list[str], scene: str | None = None, near: Any = None) -> tuple[list[str], set[str] | None]:
    """The sources, with each library's files in its place; and those files' scenes, if there was a library."""
    paths, catalogued = [], None
    for name in names:
        if not is_library(name):
            paths.append(name)
            continue
        from mitoc.geometry.area import Area
        from mitoc.library.holdings import holding

        files, scene_ids = holding(Database(name), scene, None if near is None else Area.of(near))
        catalogued = scene_ids | (catalogued or set())
        here = {path: os.path.exists(path) for path in files}
        paths += [path for path in files if here[path]]
        if gone := [path for path in files if not here[path]]:
            message = f"{first_of(gone)}: in the library {name}, but not on disk; mitoc library add brings it up to date"
            if len(names) == 1 and not paths:
                raise NotFoundError(message)
            warn(message)
    return paths, catalogued


def only_scene(scenes: list[Scene]) -> Scene:
    if len(scenes) > 1:
        raise UsageError(
            f"the sources hold {len(scenes)} scenes; pick one with --scene: {scene_names([one.scene_id for one in scenes])}"
        )
    return scenes[0]
