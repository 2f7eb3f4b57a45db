"""Turn files, folders and globs into the paths of files."""

import glob
import os
import stat
from collections.abc import Iterable, Iterator

from mitoc.errors import NotFoundError, warn
from mitoc.runtime.locking import PARTIAL_SUFFIX
from mitoc.runtime.staging import is_unfinished
from mitoc.runtime.storage import StrPath
from mitoc.scene.problems import Problems

Sources = StrPath | Iterable[StrPath]

_UNKNOWN_INODE = 0xFFFFFFFF


def as_paths(sources: Sources) -> list[str]:
    return [
        os.fspath(source) for source in ([sources] if isinstance(sources, str | os.PathLike) else sources)
    ]


def walk(sources: Sources, problems: Problems) -> Iterator[tuple[str, bool]]:
    """Each file once, with whether it was named outright rather than found in a folder or by a glob."""
    seen: set[object] = set()
    for source in as_paths(sources):
        exists = os.path.lexists(source)
        matches = [source] if exists else _glob(source)
        if not matches:
            raise NotFoundError(f"{source}: no such file or folder")
        for path in matches:
            yield from _visit(path, exists, seen, (), problems)


def _glob(pattern: str) -> list[str]:
    """glob follows symbolic links under **, so that part is walked here, where loops are noticed."""
    head, stars, tail = pattern.partition("**")
    if not stars:
        return sorted(glob.glob(pattern))
    folders = [
        root
        for top in glob.glob(head or os.curdir)
        for root, _, _ in os.walk(top)
        if PARTIAL_SUFFIX not in root
    ]
    return sorted(
        path
        for folder in folders
        for path in glob.glob(os.path.join(glob.escape(folder), tail.lstrip("/\\") or "*"))
    )


def _visit(
    path: str, named: bool, seen: set[object], above: tuple[object, ...], problems: Problems
) -> Iterator[tuple[str, bool]]:
    try:
        status = os.stat(path)
        identity = (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
        if identity in above:
            warn(f"{path}: is a symbolic link back to a folder above it, and is not followed")
        if identity in seen:
            return
        seen.add(identity)
        entries = (
            sorted(os.scandir(path), key=lambda entry: entry.name) if stat.S_ISDIR(status.st_mode) else None
        )
    except OSError as error:
        problems.add(path, f"{path}: cannot be read: {error.strerror}")
        return
    if entries is None:
        yield path, named
        return
    parent, leaf = os.path.split(os.path.abspath(path))
    staging = [(path, entry.name) for entry in entries if entry.name.endswith(PARTIAL_SUFFIX)]
    for folder, name in [*staging, (parent, f".{leaf}{PARTIAL_SUFFIX}")]:
        if is_unfinished(folder, name):
            problems.add(path, f"{path}: a run that was writing here was stopped part way; run it again")
    for entry in entries:
        # A plain file's inode is known without a call to stat. FUSE may give all of them the same one.
        plain = entry.is_file(follow_symlinks=False) and entry.inode() not in (0, _UNKNOWN_INODE)
        if plain and (file := (status.st_dev, entry.inode())) not in seen:
            seen.add(file)
            yield entry.path, False
        elif not entry.name.endswith(PARTIAL_SUFFIX):
            yield from _visit(entry.path, False, seen, (*above, identity), problems)
