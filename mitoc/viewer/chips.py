"""Chips for the page: a preview, and then the product itself."""

import threading
import zipfile
from pathlib import Path
from typing import Any

from mitoc.errors import LimitError, collecting_warnings
from mitoc.geometry.area import Area
from mitoc.products.chip.chipping import cut_chips
from mitoc.products.chip.finding import BATCH, Wanted
from mitoc.products.chip.pieces import piece_window
from mitoc.products.volumes.options import ChipMode, Options
from mitoc.products.volumes.screening import spare_pieces
from mitoc.products.volumes.targets import Targets, file_stems
from mitoc.scene.groups import LookRow
from mitoc.scene.table import Entry, SceneTable
from mitoc.scene.windows import windows_of

MOST_BYTES = 1_000_000_000
_ONE_AT_A_TIME = threading.Lock()


def preview(scene: SceneTable, look: LookRow, area: Area, mode: ChipMode) -> dict[str, Any]:
    """The frames that a chip would take, and about how large its pieces would be."""
    pieces, absent, size = [], [], 0.0
    windows = {
        Entry(scene, one.component): one.window
        for one in scene.index.area(area)
        if one.component in look.rows
    }
    spare = spare_pieces(list(windows))
    for component, smallest in windows.items():
        if component in spare:
            continue
        if not (component.image and smallest):
            absent.append(component.image_id)
            continue
        window, layout = piece_window(component, smallest, mode), component.image.layout
        share = window.rows * window.cols / (layout.rows * layout.cols)
        whole = (
            layout.rows * layout.cols * layout.bands * -(-layout.bits // 8)
            if mode is ChipMode.PIXEL
            else component.image.data.length
        )
        size += share * (whole + sum(image.data.length for image in component.need_frame().companions))
        pieces.append(
            {
                "image_id": component.image_id,
                "rows": window.rows,
                "cols": window.cols,
                "index": component.number,
            }
        )
    return {
        "count": len(pieces),
        "pieces": pieces[:200],
        "absent": absent,
        "bytes": round(size),
        "too_large": size > MOST_BYTES,
    }


def make(
    scene: SceneTable, look: LookRow, area: Area, mode: ChipMode, folder: Path, *, regardless: bool
) -> tuple[Path, list[str]]:
    """The chip, zipped where it takes several files, and its warnings."""
    if preview(scene, look, area, mode)["too_large"]:
        raise LimitError("this chip is over 1 GB; draw a smaller box, or use mitoc chip")
    options = Options(mode=mode, look=look.option, allow_missing=regardless, skip_bad=regardless)
    path = folder / f"{file_stem(scene, look, area)}.ntf"
    with _ONE_AT_A_TIME, collecting_warnings() as warnings:
        paths = cut_chips(scene, Wanted.of(area), path, options)
    return paths[0] if len(paths) == 1 else _zipped(paths, path.with_suffix(".zip")), warnings


def make_for_marks(
    scene: SceneTable, targets: Targets, radius: float, folder: Path
) -> tuple[Path, list[str]]:
    """A chip of each, and their manifest, zipped. Frames that are absent or broken are left out, and named."""
    wanted, size = Wanted(targets, None, radius, listed=True), 0
    for at in range(0, len(targets.lat), BATCH):
        for _, row, _, _, rows, cols in windows_of(
            scene, wanted.areas(range(len(targets.lat))[at : at + BATCH])
        ).tolist():
            size += (
                rows * cols * image.layout.bands * -(-image.layout.bits // 8)
                if (image := Entry(scene, row).image)
                else 0
            )
        if size > MOST_BYTES:
            raise LimitError("these chips are over 1 GB; give a smaller radius, or use mitoc chip --points")
    with _ONE_AT_A_TIME, collecting_warnings() as warnings:
        cut_chips(
            scene,
            wanted,
            folder / "chips",
            Options(each=True, name="name", allow_missing=True, skip_bad=True),
        )
    return _zipped(
        sorted((folder / "chips").iterdir()), folder / f"{file_stems([scene.scene_id])[0]}-chips.zip"
    ), warnings


def file_stem(scene: SceneTable, look: LookRow, area: Area) -> str:
    middle = area.geometry.centroid
    place = f"{abs(middle.y):.5f}{'NS'[middle.y < 0]}-{abs(middle.x):.5f}{'EW'[middle.x < 0]}"
    return f"{file_stems([scene.scene_id])[0]}-look{look.option}-{place}"


def _zipped(paths: list[Path], target: Path) -> Path:
    with zipfile.ZipFile(target, "w") as archive:
        for path in paths:
            archive.write(path, path.name)
    return target
