"""A scene as plain data."""

from typing import Any

from mitoc.api.views import Scene, table_of
from mitoc.scene.summary import scene_entry


def info(scene: Scene) -> dict[str, Any]:
    """The tree of looks, volumes and components, as `mitoc info --json` prints it."""
    return scene_entry(table_of(scene))
