"""Add files to a folder and replace some, so that a reader finds all of the change or none.

The files are made in a hidden folder inside it. One rename there commits them, and they are then moved
into place. Until the last has moved, `pending` gives a reader those that wait, and the next run finishes the job.
"""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from mitoc.errors import OutputError
from mitoc.runtime.locking import PARTIAL_SUFFIX
from mitoc.runtime.staging import Staging, folder_lock

APPENDING = f".append{PARTIAL_SUFFIX}"
_COMMITTED = "committed-1"
"""The number is the version of this arrangement."""


class Growing(Staging):
    """A file that is there already may be replaced only once `replaceable` names it."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder / APPENDING, folder, None, False, ())
        self.replaceable: set[str] = set()

    def check(self, name: str) -> bool:
        if name in self.replaceable or not os.path.lexists(self.folder / name):
            return name in self.replaceable
        raise OutputError(
            f"{self.folder / name}: is in the way, and is no part of the scene; move it, and append again"
        )

    def commit(self, *, whole_folder: bool) -> None:
        for name in self._names:
            self.check(name)
            with open(self._new / name, "rb+") as file:
                os.fsync(file.fileno())
        os.rename(self._new, self._work / _COMMITTED)
        finish(self.folder)


@contextlib.contextmanager
def growing(folder: Path) -> Iterator[Growing]:
    with folder_lock(folder):
        finish(folder)
        staging = Growing(folder)
        (folder / APPENDING).mkdir()
        try:
            staging.begin()
            yield staging
            staging.commit(whole_folder=False)
        finally:
            staging.close()
            with contextlib.suppress(OSError):
                (folder / APPENDING).rmdir()


def pending(folder: str) -> dict[str, str]:
    """The committed files that have yet to move: where each is, by where it belongs."""
    top = os.path.join(folder, APPENDING, _COMMITTED)

    def fail(error: OSError) -> None:
        """A list that is cut short would have `finish` remove what it has not moved."""
        if not isinstance(error, FileNotFoundError):
            raise OutputError(f"{error.filename}: cannot be listed: {error.strerror}") from error

    return {
        os.path.join(folder, os.path.relpath(path, top)): path
        for root, _, names in os.walk(top, onerror=fail)
        for path in (os.path.join(root, name) for name in sorted(names))
    }


def finish(folder: Path) -> None:
    """Frames go first, and the files that are replaced last, so that other programs never find a volume without its frames."""
    waiting = pending(str(folder))
    for target in _in_order(waiting, folder):
        os.makedirs(os.path.dirname(target), exist_ok=True)
        os.replace(waiting[target], target)
    shutil.rmtree(folder / APPENDING, ignore_errors=True)


def _in_order(targets: Iterable[str], folder: Path) -> list[str]:
    return sorted(sorted(targets, reverse=True), key=lambda target: Path(target).parent == folder)
