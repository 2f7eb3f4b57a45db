"""Turn files, folders and globs into open NITF files."""

import glob
import os
import stat
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from mitoc.errors import MitocError, NotFoundError, warn
from mitoc.nitf.clevel import attachment_loops
from mitoc.nitf.file import NitfFile
from mitoc.nitf.reader import NotNitfError, read_file
from mitoc.scene.problems import Problems
from mitoc.staging import PARTIAL_SUFFIX, StrPath, is_unfinished

Sources = StrPath | Iterable[StrPath]

_NITF_SUFFIXES = (".ntf", ".nitf", ".nsf", ".nsif", ".ntf21", ".nitf21")
LIBRARY_START = b"SQLite format 3\0"
_UNKNOWN_INODE = 0xFFFFFFFF
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@dataclass
class Found:
    files: list[NitfFile] = field(default_factory=list)
    tiffs: list[str] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)


def as_paths(sources: Sources) -> list[str]:
    return [
        os.fspath(source) for source in ([sources] if isinstance(sources, str | os.PathLike) else sources)
    ]


def discover(sources: Sources, *, tiffs: bool = False, skip: Collection[str] = ()) -> Found:
    """Open every NITF file among the sources, but for the real paths in `skip`. With `tiffs`, list TIFF files too."""
    found = Found()
    for path, named in walk(sources, found.problems):
        if not skip or os.path.realpath(path) not in skip:
            open_into(found, path, named=named, tiffs=tiffs)
    return found


def open_into(found: Found, path: str, *, named: bool, tiffs: bool = False) -> None:
    try:
        file = read_file(path)
    except NotNitfError as error:
        if tiffs and starts_with(path, _TIFF_STARTS):
            found.tiffs.append(path)
        # A folder may hold anything, but a file that was asked for, or is named like NITF, is missed.
        elif named or (path.lower().endswith(_NITF_SUFFIXES) and not os.path.basename(path).startswith("._")):
            hint = "; mitoc build takes GeoTIFF frames" if starts_with(path, _TIFF_STARTS) else ""
            hint += "; it is a library, which this job cannot take in place of files" * starts_with(
                path, (LIBRARY_START,)
            )
            found.problems.add(path, f"{error}{hint}")
        return
    except MitocError as error:
        found.problems.add(path, str(error))
        return
    if looped := attachment_loops(file):
        levels = ", ".join(str(segment.display_level) for segment in looped)
        file.damage.append(f"{looped[0].place}: the attachments of display levels {levels} form a loop")
    for message in file.damage:
        found.problems.add(path, message)
    found.files.append(file)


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


def starts_with(path: str, starts: tuple[bytes, ...]) -> bool:
    try:
        if not os.path.isfile(path):
            return False
        with open(path, "rb") as file:
            return file.read(16).startswith(starts)
    except OSError:
        return False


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
