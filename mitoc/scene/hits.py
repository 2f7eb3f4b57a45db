"""The results of a drill-down, as plain values."""

from collections.abc import Sequence
from typing import Any

from mitoc.nitf import position
from mitoc.nitf.marking import Marking, for_display
from mitoc.scene.index import Sighting
from mitoc.scene.table import Entry, SceneTable


def hit_fields(scene: SceneTable, sighting: Sighting) -> dict[str, Any]:
    """What is unknown is None."""
    entry = Entry(scene, sighting.component)
    here: Sequence[float | None] = (sighting.row, sighting.col) if entry.present else (None, None)
    full = here
    if entry.present and entry.traits.is_piece:
        mapping = position.chip_map(entry.need_frame().image)
        full = list(map(float, mapping.chip_to_full(sighting.row, sighting.col))) if mapping else (None, None)
    return {
        "scene_id": scene.scene_id,
        "look": entry.volume.look.number,
        "volume": entry.volume.number,
        "image_id": entry.image_id,
        "path": entry.path,
        "segment": entry.segment,
        "row": here[0],
        "col": here[1],
        "model": entry.model_name,
        "full_row": full[0],
        "full_col": full[1],
        "lat": sighting.lat,
        "lon": sighting.lon,
        "distance": sighting.distance,
        "point": sighting.point,
        "window": sighting.window,
    }


def hit_marking(entry: Entry) -> Marking:
    """The frame's; where it is absent, that of the file that lists it."""
    return entry.marking or for_display(marking for marking, _ in entry.volume.own_markings())
