"""Group a scene's frames into the looks and volumes of a new one."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from mitoc.errors import warn
from mitoc.products.plan import Member
from mitoc.scene.assembly import collection_order
from mitoc.scene.component import Component
from mitoc.scene.frame import Sensor
from mitoc.scene.groups import Volume

FRAMES_IN_TYPE_E = 98
"""With two composites that makes 100 images, the most that CLEVEL 07 allows."""
_LONG_PAUSE = 3600
_MOST_SEGMENTS = 997
_MOST_BYTES = 900 * 10**9


class Pass(NamedTuple):
    """The frames of one new look, in collection order."""

    number: int
    sensor: Sensor
    components: list[Component]


def passes(components: list[Component], look_gap: float | None) -> list[Pass]:
    """Looks that a MITOCA gives are kept. Other frames are grouped by sensor, mode and pixel format."""
    groups: dict[object, list[Component]] = {}
    for component in components:
        frame, look = component._need_frame(), component.volume.look
        key = (look if look.number is not None else None, component.volume.sensor, frame.pixel_format)
        groups.setdefault(key, []).append(component)
    runs = []
    for group in groups.values():
        if group[0].volume.number is None:
            group.sort(key=lambda component: collection_order(component._need_frame()))
        runs += _split_at_gaps(group, look_gap)
    runs.sort(key=lambda run: (run[0].volume.look.number or 10**6, collection_order(run[0]._need_frame())))
    result: list[Pass] = []
    used: set[int] = set()
    spare = max((run[0].volume.look.number or 0 for run in runs), default=0)
    for run in runs:
        number = run[0].volume.look.number
        if not number or number in used:
            number = spare = spare + 1
        used.add(number)
        result.append(Pass(number, run[0].volume.sensor, run))
        if look_gap is None:
            _warn_of_pauses(result[-1])
    return sorted(result, key=lambda look: look.number)


def volumes(
    look: Pass, most: int, *, keep: bool, fits: Callable[[list[Component]], int]
) -> list[list[Component]]:
    """Split a look in order. With `keep`, the volumes that it came in are split no more than they must be."""
    runs: dict[Volume | None, list[Component]] = {}
    for component in look.components:
        runs.setdefault(component.volume if keep else None, []).append(component)
    if all(len(run) == 1 for run in runs.values()):  # type B's volumes are no grouping at all
        runs = {None: look.components}
    result = []
    for run in runs.values():
        while run:
            count = max(1, fits(run[:most]))
            result.append(run[:count])
            run = run[count:]
    return result


def fitting_one_file(members: list[Member], reserved: int = 0) -> int:
    """How many of these, from the first, one file can hold beside two composites and `reserved` more."""
    shown, texts, extensions, size = reserved, 0, 2, 0
    shared: set[object] = set()
    for count, member in enumerate(members):
        own = [*member.images, *member.attached, *(s for s in member.extras if s.data not in shared)]
        shared.update(segment.data for segment in member.extras)
        shown += sum(segment.display_level is not None for segment in own)
        texts += sum(segment.kind.name == "text" for segment in own)
        extensions += sum(
            s.kind.name in ("DES", "RES") or sum(len(t.data) + 11 for t in s.tres) > 99_000 for s in own
        )
        size += sum(segment.data.length for segment in own)
        if max(shown, texts, extensions) > _MOST_SEGMENTS or size > _MOST_BYTES:
            return count
    return len(members)


def _warn_of_pauses(look: Pass) -> None:
    times = sorted(time for component in look.components if (time := component.time))
    before, after = max(pairwise(times), key=lambda pair: pair[1] - pair[0], default=(None, None))
    if before and after and (seconds := (after - before).total_seconds()) > _LONG_PAUSE:
        warn(
            f"look {look.number} spans a pause of {seconds / 3600:.1f} hours, from {before:%Y-%m-%d %H:%M} to "
            f"{after:%Y-%m-%d %H:%M} UTC; give --look-gap {_LONG_PAUSE} to start a new look at each such pause"
        )


def _split_at_gaps(group: list[Component], gap: float | None) -> list[list[Component]]:
    if gap is None:
        return [group]
    group = sorted(group, key=lambda component: collection_order(component._need_frame())[0])
    runs = [[group[0]]]
    for before, after in pairwise(group):
        if before.time and after.time and (after.time - before.time).total_seconds() > gap:
            runs.append([])
        runs[-1].append(after)
    return runs
