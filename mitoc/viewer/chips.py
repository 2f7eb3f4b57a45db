"""Chips for the page: a preview, and then the product itself."""

import threading
import zipfile
from pathlib import Path
from typing import Any

from mitoc.errors import LimitError, collecting_warnings
from mitoc.geometry.area import Area
from mitoc.products.chip.chipping import cut_chips
from mitoc.products.chip.finding import Wanted
from mitoc.products.chip.pieces import piece_window
from mitoc.products.volumes.options import ChipMode, Options
from mitoc.products.volumes.screening import spare_pieces
from mitoc.scene.groups import LookRow
from mitoc.scene.table import Entry, SceneTable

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
    with _ONE_AT_A_TIME, collecting_warnings() as warnings:
        paths = cut_chips(scene, Wanted.of(area), folder / "chip.ntf", options)
    if len(paths) == 1:
        return paths[0], warnings
    with zipfile.ZipFile(folder / "chip.zip", "w") as archive:
        for path in paths:
            archive.write(path, path.name)
    return folder / "chip.zip", warnings
