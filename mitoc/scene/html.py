"""Scenes, looks and volumes as HTML, for Jupyter."""

from collections.abc import Sequence
from html import escape

from mitoc.errors import printable
from mitoc.scene.groups import Look, Volume
from mitoc.scene.model import Scene

_MOST_ROWS = 20


def as_html(subject: Scene | Look | Volume) -> str:
    """A heading with the marking, and a table of the volumes; for a volume, of its components."""
    rows: list[Sequence[object]]
    if isinstance(subject, Volume):
        title = f"{subject._name.capitalize()} of {subject.look._name}"
        total, header = (
            len(subject.components),
            ["Image ID", "Time (UTC)", "Bands, rows, columns", "Placed by", "File"],
        )
        rows = [
            (
                c.image_id,
                c.time and f"{c.time:%Y-%m-%d %H:%M:%S}",
                c.shape,
                c.placed_by or "unplaced",
                c.path or "absent",
            )
            for c in subject.components[:_MOST_ROWS]
        ]
    else:
        title = (
            f"Scene {subject.scene_id}"
            if isinstance(subject, Scene)
            else f"{subject._name.capitalize()} of scene {subject.scene.scene_id}"
        )
        total, header = (
            len(subject.volumes),
            ["Look", "Volume", "Sensor", "Start (UTC)", "Frames", "Absent", "Composite", "DSR"],
        )
        rows = [_volume_row(volume) for volume in subject.volumes[:_MOST_ROWS]]
    body = "".join(f"<tr>{_cells('td', row)}</tr>" for row in rows)
    more = f"<p>and {total - len(rows):,} more</p>" if total > len(rows) else ""
    heading = f"<p><b>{_text(title)}</b> &middot; {_text(subject.marking)}</p>"
    # The class keeps MathJax from reading dollar signs in IDs as formulas.
    table = f"<table><thead><tr>{_cells('th', header)}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{table}{more}</div>'


def _volume_row(volume: Volume) -> Sequence[object]:
    times, composite = (
        volume.time_range,
        volume.composite and " x ".join(map(str, volume.composite.shape[1:])),
    )
    absent = sum(not component.present for component in volume.components)
    start = times and f"{times[0]:%Y-%m-%d %H:%M:%S}"
    return (
        volume.look.number,
        volume.number,
        volume.sensor,
        start,
        len(volume.components),
        absent,
        composite,
        volume.dsr,
    )


def _cells(tag: str, values: Sequence[object]) -> str:
    return "".join(
        f'<{tag} style="text-align: left">{"" if value is None else _text(value)}</{tag}>' for value in values
    )


def _text(value: object) -> str:
    return escape(printable(str(value)))
