"""Keep broken input out of products: stop, or skip it and say so."""

from collections.abc import Callable, Sequence

from mitoc.errors import (
    FormatError,
    LimitError,
    MissingFramesError,
    MitocError,
    UnsupportedError,
    first_of,
    warn,
)
from mitoc.mosaic.plan import strays
from mitoc.nitf.file import NitfFile
from mitoc.nitf.image import Image
from mitoc.scene import naming
from mitoc.scene.component import Component, placements_of
from mitoc.scene.model import Scene
from mitoc.staging import Staging
from mitoc.workers import Workers


class Screen:
    def __init__(self, scenes: Sequence[Scene], *, skip_bad: bool) -> None:
        """Stops at once where the scenes had problems, unless they are to be skipped."""
        self.skip_bad, self._scenes = skip_bad, scenes
        self.skipped: list[str] = []
        self._lost: set[NitfFile] = set()
        self._problems = list(dict.fromkeys(problem for scene in scenes for problem in scene.problems))
        self.reject([problem.message for problem in self._problems], FormatError)

    def reject(self, messages: list[str], error: type[MitocError]) -> None:
        if messages and not self.skip_bad:
            more = f" (and {len(messages) - 1} more)" if len(messages) > 1 else ""
            raise error(f"{messages[0]}{more}; nothing was written. Give --skip-bad to go on without it")
        self.skipped += messages

    def persist(self, job: Callable[[], None], staging: Staging) -> None:
        """Run a job. When skipping, start it again without any file that is deleted or changed meanwhile."""
        while True:
            try:
                return job()
            except FormatError:
                if not (self.skip_bad and self._find_lost()):
                    raise
                staging.restart()

    def has_lost(self, file: NitfFile | None) -> bool:
        return file in self._lost

    def _find_lost(self) -> bool:
        files = {c._frame.file for scene in self._scenes for c in scene.components if c._frame}
        files |= {
            g._composite_file for s in self._scenes for g in (*s.looks, *s.volumes) if g._composite_file
        }
        before = len(self._lost)
        for file in sorted(files - self._lost, key=lambda file: file.path):
            try:
                for image in file.images[:1]:
                    image.data.read(0, 0)
            except FormatError as error:
                self._lost.add(file)
                self.skipped.append(str(error))
        return len(self._lost) > before

    def sound(self, components: Sequence[Component]) -> list[Component]:
        """Leave out the frames that the scenes' problems are about."""
        if not (self._problems or self._lost):
            return list(components)
        listed = {
            c.image_id for scene in self._scenes for c in scene.components if c.volume.number is not None
        }
        return [
            component
            for component in components
            if not (
                component._frame and (component._frame.file.damage or component._frame.file in self._lost)
            )
            and component._index not in component._placed.broken
            and not (component.volume.number is None and component.image_id in listed)
        ]

    def together(self, components: Sequence[Component]) -> list[Component]:
        """Leave out frames that lie a continent away from the rest."""
        if not components:
            return []
        names = [
            f"{c.image.place if c.image else c.volume.path} ({c.image_id or 'no ID'})" for c in components
        ]
        far = strays(placements_of(components), names)
        self.reject(list(far.values()), LimitError)
        return [component for index, component in enumerate(components) if index not in far]

    def decodable(self, components: Sequence[Component], workers: Workers) -> list[Component]:
        """Leave out frames whose pixels cannot be read.

        That takes a trial decoding, so it is done only when skipping. Otherwise the job itself
        meets the fault, and stops.
        """
        if not self.skip_bad:
            return list(components)
        faults = workers.run(
            "Checking frames", _fault, [component._need_frame().images for component in components]
        )
        self.reject([fault for fault in faults if fault], UnsupportedError)
        return [component for component, fault in zip(components, faults, strict=True) if not fault]

    def report(self) -> None:
        for message in dict.fromkeys(self.skipped):
            warn(f"skipped {message}")


def present_only(components: Sequence[Component], *, allow_missing: bool) -> list[Component]:
    absent = list(dict.fromkeys(component.image_id for component in components if not component.present))
    if absent:
        message = f"{len(absent)} of the frames needed are absent: {', '.join(absent)}"
        if not allow_missing:
            raise MissingFramesError(
                f"{message}. Add their files, or give --allow-missing to go on without them", absent
            )
        if not any(component.present for component in components):
            raise MissingFramesError(f"{message}; none is left", absent)
        warn(message)
    return [component for component in components if component.present]


def spare_pieces(components: Sequence[Component]) -> set[Component]:
    """The pieces whose whole frames are here too. A chip beside its source adds no imagery."""
    pieces = [component for component in components if component.volume.is_chip]
    whole = {naming.family(c.image_id) for c in components if pieces and c.present and not c.volume.is_chip}
    return {piece for piece in pieces if naming.family(piece.image_id) in whole}


def without_own_chips(components: Sequence[Component]) -> list[Component]:
    """Leave out the spare pieces, and say so."""
    spare = spare_pieces(components)
    if paths := list(dict.fromkeys(piece.volume.path or "" for piece in components if piece in spare)):
        warn(f"{first_of(paths)}: is a chip of frames that are among the sources, and those are used instead")
    return [component for component in components if component not in spare]


def _fault(images: list[Image]) -> str | None:
    return next(filter(None, (image._decoding_fault() for image in images)), None)
