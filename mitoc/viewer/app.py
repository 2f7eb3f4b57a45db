"""The viewer's routes: requests to calls, and results to responses."""

import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from xstatic.pkg import leaflet

from mitoc.errors import LimitError, MitocError, NotFoundError, UsageError, printable
from mitoc.products.volumes.options import ChipMode, choice
from mitoc.scene.table import Entry
from mitoc.viewer import chips
from mitoc.viewer.guard import Guard
from mitoc.viewer.scene_view import Bands, SceneView, pick
from mitoc.viewer.shelf import Shelf

_STATIC = Path(__file__).with_name("static")
_MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".png": "image/png",
}


class Json(JSONResponse):
    def render(self, content: Any) -> bytes:
        return json.dumps(content, allow_nan=False).encode()  # as ASCII, which any file name survives


class Files(StaticFiles):
    """Python takes media types from the Windows registry, where other programs often call .js plain text."""

    def file_response(self, full_path: Any, *rest: Any, **more: Any) -> Response:
        response = super().file_response(full_path, *rest, **more)
        if kind := _MEDIA_TYPES.get(Path(full_path).suffix):
            response.headers["content-type"] = kind
        return response


def create_app(shelf: Shelf, port: int) -> Starlette:
    def view(request: Request) -> SceneView:
        return shelf.view(_number(request, "scene"))

    def tile(request: Request) -> Response:
        place = (_number(request, name) for name in ("look", "level", "down", "across"))
        return Response(view(request).tile(*place, _bands(request)), media_type="image/png")

    def crop(request: Request) -> Response:
        row, col = _numbers(request, "at", 2)
        return Response(
            view(request).crop(_number(request, "component"), row, col, _bands(request)),
            media_type="image/png",
        )

    def chip_request(request: Request) -> tuple[Any, Any, ChipMode, str | None]:
        area, bbox = view(request).area(_numbers(request, "box", 4))
        look = pick(view(request).scene.looks, _number(request, "look"), "look")
        return look, area, choice(ChipMode, request.query_params.get("mode", "pixel")), bbox

    def chip_preview(request: Request) -> Response:
        look, area, mode, bbox = chip_request(request)
        preview = chips.preview(view(request).scene, look, area, mode)
        for piece in preview["pieces"]:
            piece |= view(request).brief(Entry(view(request).scene, piece["index"]))
        return Json(
            preview
            | {"command": bbox and shelf.chip_command(view(request).scene.scene_id, look, bbox, mode.value)}
        )

    def chip(request: Request) -> Response:
        look, area, mode, _ = chip_request(request)
        folder = Path(tempfile.mkdtemp(prefix="mitoc-"))
        try:
            path, warnings = chips.make(
                view(request).scene, look, area, mode, folder, regardless="regardless" in request.query_params
            )
        except BaseException:
            shutil.rmtree(folder)
            raise
        notes = {"X-Mitoc-Warnings": json.dumps([warning[:400] for warning in warnings[:8]])}
        return FileResponse(
            path,
            headers=notes,
            media_type="application/octet-stream",
            filename=path.name,
            background=BackgroundTask(shutil.rmtree, folder),
        )

    def search(request: Request) -> Response:
        given = {name: value for name, value in request.query_params.items() if value.strip()}
        filters: dict[str, Any] = {
            name: given[name] for name in ("text", "start", "end", "sensor") if name in given
        }
        filters |= {
            name: _numbers(request, name, 1)[0] for name in ("lat", "lon", "max_cloud") if name in given
        }
        return Json(shelf.search(**filters))

    def thumbnail(request: Request) -> Response:
        return Response(shelf.need_library().thumbnail(_number(request, "item")), media_type="image/jpeg")

    scene, look = "/api/scenes/{scene:int}", "/api/scenes/{scene:int}/looks/{look:int}"
    routes = [
        Route("/", lambda _: FileResponse(_STATIC / "index.html", media_type=_MEDIA_TYPES[".html"])),
        Route("/api/sources", lambda _: Json(shelf.describe())),
        Route("/api/items", search),
        Route("/api/items/{item:int}/thumbnail", thumbnail),
        Route(scene, lambda r: Json(view(r).describe())),
        Route(scene + "/hits", lambda r: Json(view(r).locate(*_numbers(r, "at", 2)))),
        Route(
            scene + "/volumes/{volume:int}/components/{start:int}",
            lambda r: Json(view(r).components(_number(r, "volume"), _number(r, "start"))),
        ),
        Route(scene + "/components/{component:int}/crop", crop),
        Route(look + "/tiles/{level:int}/{down:int}/{across:int}", tile),
        Route(
            look + "/footprints",
            lambda r: Json(view(r).footprints(_number(r, "look"), _numbers(r, "box", 4))),
        ),
        Route(look + "/voids", lambda r: Json(view(r).voids(_number(r, "look")))),
        Route(look + "/chip-preview", chip_preview),
        Route(look + "/chip", chip),
        Mount("/static", Files(directory=_STATIC)),
        Mount("/leaflet", Files(directory=leaflet.BASE_DIR)),
    ]
    return Starlette(
        routes=routes, middleware=[Middleware(Guard, port=port)], exception_handlers={MitocError: _failure}
    )


def _failure(_: Request, error: Exception) -> Response:
    statuses = {NotFoundError: 404, UsageError: 400, LimitError: 413}
    return Json(
        {"error": printable(str(error))},
        next((s for kind, s in statuses.items() if isinstance(error, kind)), 422),
    )


def _number(request: Request, name: str) -> int:
    value = request.path_params[name]
    if value >= 2**53:
        raise NotFoundError(f"there is no such {name}")
    return int(value)


def _numbers(request: Request, name: str, *counts: int) -> tuple[float, ...]:
    try:
        values = tuple(map(float, request.query_params.get(name, "").split(",")))
    except ValueError:
        values = ()
    if len(values) not in counts or not all(abs(value) < 1e12 for value in values):
        raise UsageError(
            f"{name} must be {' or '.join(map(str, counts))} numbers"
            if counts != (1,)
            else f"{name} must be a number"
        )
    return values


def _bands(request: Request) -> Bands:
    return tuple(map(int, _numbers(request, "bands", 1, 3))) if request.query_params.get("bands") else None
