"""The sources that the viewer was started with. Requests reach them by number, never by path."""

import os
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from mitoc.api.library import Library
from mitoc.api.opening import open_on
from mitoc.api.views import Scene, table_of
from mitoc.errors import NotFoundError, printable
from mitoc.nitf.marking import for_display
from mitoc.runtime.shell import command_line
from mitoc.scene.grounds import Grounds
from mitoc.scene.groups import LookRow
from mitoc.viewer.scene_view import SceneView, banner, pick

_OPEN_SCENES = 3
_MOST_RESULTS = 200


class Shelf:
    """Either open scenes, numbered from 0; or a library, whose scenes go by the ID of any of their items."""

    def __init__(
        self,
        holding: list[Scene] | Library,
        *,
        scene: str | None = None,
        grounds: Grounds | None = None,
        names: Sequence[str] = ("SOURCE",),
    ) -> None:
        self.library = holding if isinstance(holding, Library) else None
        self._scenes = [] if isinstance(holding, Library) else holding
        self._only, self._grounds, self._names = scene, grounds or Grounds(), names
        self._view = lru_cache(_OPEN_SCENES)(self._open)
        self._scene_of = lru_cache(1024)(self._scene_id)
        self._lock = threading.Lock()

    def describe(self) -> dict[str, Any]:
        markings = (
            [item.marking for item in self.library.search(scene=self._only)]
            if self.library
            else [s.marking for s in self._scenes]
        )
        name = self.library and self.library.path.name
        return {
            "library": name,
            "scenes": [scene.scene_id for scene in self._scenes],
            "marking": banner(for_display(markings)),
        }

    def view(self, number: int) -> SceneView:
        with self._lock:  # so that a page's first requests do not each open the scene
            return self._view(self._scene_of(number))

    def search(self, **filters: Any) -> dict[str, Any]:
        items = self.need_library().search(scene=self._only, limit=_MOST_RESULTS + 1, **filters)
        entries = [item.to_dict() | {"marking": banner(item.marking)} for item in items[:_MOST_RESULTS]]
        return {"items": entries, "more": len(items) > _MOST_RESULTS}

    def chip_command(self, scene_id: str, look: LookRow, bbox: str, mode: str) -> str:
        """The command that cuts the same chip."""
        flags = ["--bbox", bbox, "--look", str(look.option), "--mode", mode]
        if self.library or self._only or len(self._scenes) > 1:
            flags += ["--scene", scene_id]
        level, dem = (
            (grounds := table_of(self._scenes[0]).grounds if self._scenes else self._grounds).level,
            grounds.dem,
        )
        flags += ["--height", str(level.height)] if level else [f"--dem={dem.path}"] if dem else []
        flags += ["--dem-heights", dem.heights] if dem and dem.heights else []
        names = [os.path.join(os.curdir, name) if name.startswith("-") else name for name in self._names]
        return printable(command_line(["mitoc", "chip", *names, *flags, "-o", "chip.ntf"]))

    def need_library(self) -> Library:
        if self.library is None:
            raise NotFoundError("the viewer was not started with a library")
        return self.library

    def _scene_id(self, number: int) -> str:
        return (
            self.library.item(number).scene_id
            if self.library
            else pick(self._scenes, number, "scene").scene_id
        )

    def _open(self, scene_id: str) -> SceneView:
        if self.library:
            return SceneView(open_on(self._grounds, [str(self.library.path)], scene_id)[0])
        return SceneView(next(scene for scene in self._scenes if scene.scene_id == scene_id))
