"""Place each component by the best model at hand."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mitoc.errors import MitocError, warn
from mitoc.geometry.coordinates import igeolo_step
from mitoc.geometry.corners import CornerModel
from mitoc.geometry.earth import Floats, distance, to_ecef
from mitoc.geometry.models import Model
from mitoc.geometry.placements import Placements
from mitoc.nitf import position
from mitoc.nitf.file import NitfFile
from mitoc.nitf.image import Image
from mitoc.scene.frame import Frame
from mitoc.scene.problems import Problems

if TYPE_CHECKING:
    from mitoc.scene.component import Component
    from mitoc.scene.groups import Volume

_ROUNDING = 0.25
"""Metres by which rounding alone can move a MITOCA corner, in the coarser of its forms."""
_UNKNOWN_SIDE = 100_000
_LEAST_PIXEL = 1e-7

Option = tuple[str, Floats, Model | None]


class Placed(NamedTuple):
    placements: Placements
    """A row for every component of the scene. An absent frame's size is an estimate."""
    sources: list[str | None]
    """What placed each; None where nothing did."""
    broken: set[int]
    """Those for which a position was given, and was unusable."""


def place(volumes: "list[Volume]", height: float | None, problems: Problems) -> Placed:
    components = [component for volume in volumes for component in volume.components]
    listed = np.concatenate(
        [v._contents.corners if v._contents else np.full((len(v.components), 4, 2), np.nan) for v in volumes]
    )
    corners, known = listed.copy(), np.isfinite(listed).all(axis=(1, 2)).tolist()
    shapes = np.concatenate([_estimated_shapes(volume) for volume in volumes])
    sources: list[str | None] = ["MITOCA" if ok else None for ok in known]
    models: list[Model | None] = [None] * len(components)
    precise: dict[NitfFile, dict[str, Floats]] = {}
    options: dict[int, Iterator[Option]] = {}

    broken: set[int] = set()

    def advance(index: int) -> None:
        nothing = (None, np.nan, None)
        sources[index], corners[index], models[index] = next(options.get(index, iter(())), nothing)

    def stated(file: NitfFile) -> dict[str, Floats]:
        if file not in precise:
            precise[file] = position.precise_corners(file.tres)
        return precise[file]

    for index, component in enumerate(components):
        table = component.volume._contents
        exact = stated(table.file).get(component.image_id) if table else None
        if frame := component._frame:
            shapes[index] = frame.image.layout[:2]
            exact = stated(frame.file).get(frame.image_id) if exact is None else exact
            options[index] = _options(
                component, frame, listed[index] if known[index] else None, exact, height, problems
            )
            before = len(problems)
            advance(index)
            if len(problems) > before:
                broken.add(index)
        elif exact is not None and position.apart(exact, listed[index]) < _ROUNDING:
            sources[index], corners[index] = "MTCGEO", exact
        elif not known[index]:
            options[index] = _from_offsets(component)
            advance(index)
    while True:
        placements = Placements(corners.copy(), shapes, models)
        usable = (placements.by_corners.valid | placements.curved) & (placements.pixel_sizes > _LEAST_PIXEL)
        bad = [index for index in np.flatnonzero(~usable).tolist() if sources[index]]
        if not bad:
            break
        broken.update(bad)
        for index in bad:
            component = components[index]
            listing = sources[index] == "MITOCA" or not component._frame
            where = (
                f"{component.volume.path}: MITOCA"
                if listing
                else f"{component._need_frame().image.place}: {sources[index]}"
            )
            path = (component.volume.path if listing else component.path) or ""
            problems.add(
                path, f"{where}: the corners of {component.image_id or 'the frame'} are crossed or collapsed"
            )
            advance(index)
    _warn_of_coarse_corners(components, placements, sources)
    return Placed(placements, sources, broken)


def _options(
    component: "Component",
    frame: Frame,
    listed: Floats | None,
    exact: Floats | None,
    height: float | None,
    problems: Problems,
) -> Iterator[Option]:
    image = frame.image
    if frame.companions and (locations := frame.companion("PIX_LATLON")):
        try:
            grid = position.location_model(image, locations)
            yield "PIX_LATLON", grid.corners(image.window), grid
        except MitocError as error:
            problems.add(
                frame.file.path, f"{locations.place}: {str(error).removeprefix(locations.place + ': ')}"
            )
    if model := position.rpc(image, height):
        outer = np.column_stack(model.pixel_to_ground(*image.window.edge().T))
        if (np.abs(outer[:, 0]) <= 90).all() and CornerModel.fit(outer, (2, 2)).valid:
            yield "RPC00B", model.corners(image.window), model
        warn(f"{image.place}: RPC00B gives no footprint at this height; it is not used")
    if listed is not None and image.tre("ICHIPB") and (moved := _piece_of_listed(image, listed)) is not None:
        warn(f"{image.place}: is a piece of the frame that {component.volume.path} lists under its ID")
        listed = moved
    if exact is not None and (listed is None or position.apart(exact, listed) < _ROUNDING):
        yield "MTCGEO", exact, None
    if listed is not None:
        if (through := unrounded(image, listed)) is not None:
            yield "BLOCKA", through, None
        yield "MITOCA", listed, None
    for source, corners in position.own_corners(image):
        yield source, corners, None
    yield from _from_offsets(component)


def unrounded(image: Image, listed: Floats) -> Floats | None:
    """A piece's MITOCA corners are rounded, and its full image's BLOCKA may lead to the same ones unrounded."""
    through = position.blocka_corners(image) if image.tre("ICHIPB") else None
    return through if through is not None and position.apart(through, listed) < _ROUNDING else None


def _piece_of_listed(image: Image, listed: Floats) -> Floats | None:
    """Other tools cut pieces that keep their frame's ID. Then the listed corners are the full image's."""
    source, own = next(position.own_corners(image), ("", listed))
    misfit = position.apart(own, listed)
    if misfit <= (igeolo_step(image.header["ICORDS"]) if source == "IGEOLO" else 2 * _ROUNDING):
        return None
    through = position.piece_corners(image, listed)
    return through if through is not None and 2 * position.apart(own, through) < misfit else None


def _from_offsets(component: "Component") -> Iterator[Option]:
    volume = component.volume
    offsets = volume._contents.offsets if volume._contents else None
    if offsets is not None and volume._grid:
        corners = np.column_stack(volume._grid.model.pixel_to_ground(*(offsets[component._entry] + 0.5).T))
        if CornerModel.fit(corners, (_UNKNOWN_SIDE, _UNKNOWN_SIDE)).valid:
            yield "MITOCA offsets", corners, None


def _estimated_shapes(volume: "Volume") -> np.ndarray:
    """An absent frame's size is not recorded, but the composite's pixel size and DSR imply it."""
    shapes = np.full((len(volume.components), 2), _UNKNOWN_SIDE)
    if (
        volume._contents
        and volume.dsr
        and volume.dsr > 0
        and volume._grid
        and not all(c._frame for c in volume.components)
    ):
        points = to_ecef(volume._contents.corners[..., 0], volume._contents.corners[..., 1])
        edges = distance(points, np.roll(points, -1, axis=1))
        sides = np.column_stack([edges[:, 1] + edges[:, 3], edges[:, 0] + edges[:, 2]]) / 2
        sides = np.round(sides / (volume._grid.pixel_size / volume.dsr)) + 1
        shapes = np.clip(np.nan_to_num(sides, nan=_UNKNOWN_SIDE), 8, 10**7).astype(int)
    return shapes


def _warn_of_coarse_corners(
    components: "list[Component]", placements: Placements, sources: list[str | None]
) -> None:
    frames = [
        (i, components[i]._need_frame().image) for i, source in enumerate(sources) if source == "IGEOLO"
    ]
    steps = [
        (igeolo_step(image.header["ICORDS"]), float(placements.pixel_sizes[i]), image) for i, image in frames
    ]
    coarse = [entry for entry in steps if entry[0] > 2 * entry[1]]
    if coarse:
        step, size, image = coarse[0]
        others = f" and {len(coarse) - 1} more" if len(coarse) > 1 else ""
        warn(
            f"{image.place}{others}: placed by IGEOLO alone, which is rounded to {step:.0f} m; with pixels of "
            f"{size:.2g} m, positions may be out by {step / size / 2:.0f} pixels"
        )
