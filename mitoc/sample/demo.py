"""The main job, run on a made-up flight."""

from pathlib import Path

from mitoc.errors import OutputError
from mitoc.geometry.area import Area
from mitoc.nitf.writer import save, serialise
from mitoc.products.build import build
from mitoc.products.chip import chip
from mitoc.products.composite import composite
from mitoc.sample import flight
from mitoc.scene.assembly import assemble
from mitoc.scene.discovery import discover
from mitoc.scene.model import Scene
from mitoc.staging import StrPath, staged_folder
from mitoc.workers import Progress


def demo(folder: StrPath = "demo", *, overwrite: bool = False, progress: Progress | None = None) -> Scene:
    """Write `frames`, `scene`, `chip.ntf` and `overview.png` in a folder. Returns the scene."""
    root = Path(folder)
    parts = [root / name for name in ("frames", "scene", "chip.ntf", "overview.png")]
    if not overwrite and (taken := [part for part in parts if part.exists()]):
        raise OutputError(f"{taken[0]}: exists already; give --overwrite to replace it")
    with staged_folder(parts[0], overwrite=overwrite, sources=()) as staging:
        for number, file in enumerate(flight.frames(), 1):
            save(serialise(file), staging.add(f"demo-frame{number:03d}.ntf"))
    files = build(staging.paths, parts[1], dsr=2, max_components=14, overwrite=overwrite, progress=progress)
    [scene] = assemble(discover(files))
    chip(
        scene,
        Area.circle(**flight.VILLAGE, radius=60),
        parts[2],
        look=1,
        overwrite=overwrite,
        progress=progress,
    )
    composite(scene, parts[3], look=1, dsr=2, outlines=True, overwrite=overwrite, progress=progress)
    return scene
