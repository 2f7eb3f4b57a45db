"""Turn files, folders and globs into the paths of files."""

import glob
import os
import re
import stat
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase

from mitoc.errors import FormatError, NotFoundError, warn
from mitoc.runtime import remote
from mitoc.runtime.growing import APPENDING, pending
from mitoc.runtime.locking import PARTIAL_SUFFIX
from mitoc.runtime.staging import is_unfinished
from mitoc.runtime.storage import StrPath
from mitoc.runtime.urls import is_url, public_name
from mitoc.scene.problems import Problems

Sources = StrPath | Iterable[StrPath]

_UNKNOWN_INODE = 0xFFFFFFFF
_DEEPEST = 12


_TRASH = re.compile(r"(?i)\.Trash(es|-\d+)?|\$RECYCLE\.BIN|System Volume Information")


def as_paths(sources: Sources) -> list[str]:
    return [
        public_name(os.fspath(source))
        for source in ([sources] if isinstance(sources, str | os.PathLike) else sources)
    ]


def walk(
    sources: Sources, problems: Problems, put_off: list[str] | None = None
) -> Iterator[tuple[str, bool]]:
    """Each file once, with whether it was named outright rather than found in a folder or by a glob.

    Given `put_off`, the folder `frames` of a source that is a folder goes there, and is not walked.
    """
    seen: set[object] = set()
    for source in as_paths(sources):
        if is_url(source):
            fresh = [pair for pair in _objects(source) if pair[0] not in seen]
            seen.update(url for url, _ in fresh)
            yield from fresh
            continue
        exists = os.path.lexists(source)
        matches = [source] if exists else _glob(source)
        if not matches:
            raise NotFoundError(f"{source}: no such file or folder")
        frames = os.path.join(source, "frames")
        if (
            put_off is not None
            and os.path.isdir(frames)
            and not os.path.exists(os.path.join(source, APPENDING))
        ):
            status = os.stat(frames)
            if (
                status.st_ino not in (0, _UNKNOWN_INODE)
                and (identity := status.st_dev << 128 | status.st_ino) not in seen
            ):
                seen.add(identity)
                put_off.append(frames)
        for path in matches:
            yield from _visit(path, exists, seen, (), problems)


def _objects(url: str) -> list[tuple[str, bool]]:
    """The object at a URL; or else those under it, or those of S3 that match it."""
    from mitoc.runtime.fetching import keys_under, links_under  # asyncio is slow to import

    def on_the_web(folder: str, depth: int) -> Iterator[str]:
        for link in links_under(folder):
            if not link.endswith("/"):
                remote.refresh(link)
                yield link
            elif depth < _DEEPEST and PARTIAL_SUFFIX not in link:
                yield from on_the_web(link, depth + 1)

    folder, is_s3 = url.rstrip("/") + "/", url.startswith("s3://")
    try:
        try:
            if url != folder and url.count("/") > 2:
                remote.refresh(url)
                remote.version_of(url)
                return [(url, True)]
        except (IsADirectoryError, FileNotFoundError, PermissionError) as error:
            if not (is_s3 or isinstance(error, IsADirectoryError)):
                raise
        if is_s3:
            start, *pattern = re.split(r"(?=[*?[])", url, maxsplit=1)
            listed = keys_under(start if pattern else folder)
            found = [key for key in listed if not key.endswith("/") and PARTIAL_SUFFIX not in key]
            found = [
                key
                for key in found
                if not pattern or fnmatchcase(key, url.replace("**/", "*")) or fnmatchcase(key, f"{folder}*")
            ]
            for key in found:
                remote.refresh(key, listed[key])
        else:
            found = list(on_the_web(folder, 0))
    except OSError as error:
        raise (NotFoundError if isinstance(error, FileNotFoundError) else FormatError)(
            f"{url}: cannot be read: {error.strerror}"
        ) from None
    if not found:
        raise NotFoundError(f"{url}: no such object, and none under it")
    return [(name, False) for name in sorted(found)]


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
        identity = status.st_dev << 128 | status.st_ino if status.st_ino else os.path.realpath(path)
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
    elif any(entry.name == APPENDING for entry in entries) and (waiting := pending(path)):
        yield from (
            pair
            for pair in _inside(path, status.st_dev, entries, seen, (*above, identity), problems)
            if pair[0] not in waiting
        )
        yield from ((location, False) for location in waiting.values())
    else:
        yield from _inside(path, status.st_dev, entries, seen, (*above, identity), problems)


def _inside(
    path: str,
    device: int,
    entries: list[os.DirEntry[str]],
    seen: set[object],
    above: tuple[object, ...],
    problems: Problems,
) -> Iterator[tuple[str, bool]]:
    parent, leaf = os.path.split(os.path.abspath(path))
    staging = [(path, entry.name) for entry in entries if entry.name.endswith(PARTIAL_SUFFIX)]
    for folder, name in [*staging, (parent, f".{leaf}{PARTIAL_SUFFIX}")]:
        if is_unfinished(folder, name):
            problems.add(path, f"{path}: a run that was writing here was stopped part way; run it again")
    for entry in entries:
        # A plain file's inode is known without a call to stat. FUSE may give all of them the same one.
        plain = entry.is_file(follow_symlinks=False) and entry.inode() not in (0, _UNKNOWN_INODE)
        if plain and (file := device << 128 | entry.inode()) not in seen:
            seen.add(file)
            yield entry.path, False
        elif not (entry.name.endswith(PARTIAL_SUFFIX) or _TRASH.fullmatch(entry.name)):
            yield from _visit(entry.path, False, seen, above, problems)
