"""Chips for the page: a preview, and then the product itself."""

import threading
import zipfile
from pathlib import Path
from typing import Any

from mitoc.errors import LimitError, collecting_warnings
from mitoc.geometry.area import Area
from mitoc.products.chip import chip
from mitoc.products.options import ChipMode
from mitoc.products.pieces import piece_window
from mitoc.products.screening import spare_pieces
from mitoc.scene.groups import Look

MOST_BYTES = 1_000_000_000
_ONE_AT_A_TIME = threading.Lock()


def preview(look: Look, area: Area, mode: ChipMode) -> dict[str, Any]:
    """The frames that a chip would take, and about how large its pieces would be."""
    pieces, absent, size = [], [], 0.0
    hits = [hit for hit in look.scene.locate_area(area) if hit.component.volume.look is look]
    spare = spare_pieces([hit.component for hit in hits])
    for hit in hits:
        component = hit.component
        if component in spare:
            continue
        if not (component.image and hit.window):
            absent.append(hit.image_id)
            continue
        window, layout = piece_window(component, hit.window, mode), component.image.layout
        share = window.rows * window.cols / (layout.rows * layout.cols)
        whole = (
            layout.rows * layout.cols * layout.bands * -(-layout.bits // 8)
            if mode is ChipMode.PIXEL
            else component.image.data.length
        )
        size += share * (whole + sum(image.data.length for image in component._need_frame().companions))
        pieces.append(
            {"image_id": hit.image_id, "rows": window.rows, "cols": window.cols, "index": component._index}
        )
    return {
        "count": len(pieces),
        "pieces": pieces[:200],
        "absent": absent,
        "bytes": round(size),
        "too_large": size > MOST_BYTES,
    }


def make(look: Look, area: Area, mode: ChipMode, folder: Path, *, regardless: bool) -> tuple[Path, list[str]]:
    """The chip, zipped where it takes several files, and its warnings."""
    if preview(look, area, mode)["too_large"]:
        raise LimitError("this chip is over 1 GB; draw a smaller box, or use mitoc chip")
    scene = look.scene
    with _ONE_AT_A_TIME, collecting_warnings() as warnings:
        paths = chip(
            scene,
            area,
            folder / "chip.ntf",
            mode=mode,
            look=scene._look_number(look),
            allow_missing=regardless,
            skip_bad=regardless,
        )
    if len(paths) == 1:
        return paths[0], warnings
    with zipfile.ZipFile(folder / "chip.zip", "w") as archive:
        for path in paths:
            archive.write(path, path.name)
    return folder / "chip.zip", warnings
