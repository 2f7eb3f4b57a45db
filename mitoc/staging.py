"""Output that appears whole or not at all.

Files are written in a hidden folder beside their target, which scene discovery ignores, and
are renamed into place at the end. A run that was killed leaves that folder behind, and the next
run for the same target clears it.
"""

import contextlib
import os
import re
import shutil
import sys
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from mitoc.errors import OutputError

PARTIAL_SUFFIX = ".mitoc-partial"
JOURNAL = "moving"
"""Exists in a staging folder while its files are moved out one by one; lists their names."""

StrPath = str | os.PathLike[str]


class Staging:
    """The files of one product on their way into `folder`."""

    def __init__(
        self, work: Path, folder: Path, owned: re.Pattern[str], overwrite: bool, sources: Iterable[str]
    ) -> None:
        self.folder = folder
        self.scratch = work / "scratch"
        self._work = work
        self._new = work / "new"
        self._owned = owned
        self._overwrite = overwrite
        self._sources = sources
        self._names: list[str] = []

    def add(self, name: str) -> Path:
        """Return where to write the file that will be `name` in the output folder."""
        self._names.append(name)
        path = self._new / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    @property
    def paths(self) -> list[Path]:
        """The final paths of the files added so far."""
        return [self.folder / name for name in self._names]

    def _earlier(self, deep: bool) -> tuple[list[str], bool]:
        """The files of an earlier product, and whether the folder holds anything else."""
        names, foreign = [], False
        for entry in os.listdir(self.folder) if self.folder.is_dir() else ():
            inner = self.folder / entry
            if deep and entry == "frames" and inner.is_dir() and not inner.is_symlink():
                found = [f"{entry}/{name}" for name in os.listdir(inner)]
            else:
                found = [entry]
            for name in found:
                if self._owned.fullmatch(name):
                    names.append(name)
                else:
                    foreign = True
        return sorted(names), foreign

    def _check(self, earlier: list[str]) -> None:
        if not earlier:
            return
        sources = {_identity(path) for path in self._sources} - {None}
        journal = self._work / JOURNAL
        unfinished = set(journal.read_text("utf-8").split("\0")) if journal.exists() else set()
        for name in earlier:
            path = self.folder / name
            if _identity(path) in sources:
                raise OutputError(f"{path}: is a source of this job, and is never replaced")
            if path.is_dir():
                raise OutputError(f"{path}: is a folder")
            if not self._overwrite and name not in unfinished:
                raise OutputError(f"{path}: exists already; give --overwrite to replace it")

    def _commit(self, whole_folder: bool) -> None:
        earlier, foreign = self._earlier(whole_folder)
        self._check(earlier)
        if earlier:  # the new bytes must be on disk before the old ones go
            for name in self._names:
                with open(self._new / name, "rb+") as file:
                    os.fsync(file.fileno())
        if whole_folder and not self.folder.exists():
            os.rename(self._new, self.folder)
            return
        if whole_folder and not foreign and _exchange(self._new, self.folder):
            return
        stale = set(earlier) - set(self._names)
        if len(self._names) + len(stale) > 1:
            (self._work / JOURNAL).write_text("\0".join([*self._names, *stale]), "utf-8")
        for name in reversed(self._names):  # the first file names the product, so it comes last
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(self._new / name, self.folder / name)
        for name in stale:
            os.unlink(self.folder / name)
        (self._work / JOURNAL).unlink(missing_ok=True)


@contextlib.contextmanager
def staged_folder(
    folder: StrPath, owned: str, *, overwrite: bool, sources: Iterable[str]
) -> Iterator[Staging]:
    """Stage a product that is a folder. Files whose names match `owned` belong to the product."""
    target = Path(folder)
    if target.exists() and not target.is_dir():
        raise OutputError(f"{target}: exists and is not a folder")
    real = target.resolve()
    # A sibling can be swapped in at one stroke; a mount point or the working folder cannot.
    inside = real.is_dir() and (
        os.path.ismount(real) or real == Path.cwd() or not os.access(real.parent, os.W_OK)
    )
    work = (real if inside else real.parent) / _work_name(real.name)
    with _staged(work, target, re.compile(owned), overwrite, sources, True) as staging:
        yield staging


@contextlib.contextmanager
def staged_files(
    path: StrPath, *, overwrite: bool, sources: Iterable[str] = (), family: str = ""
) -> Iterator[Staging]:
    """Stage the file `path`; or, given the pattern `family`, the files whose names add that to its stem."""
    target = Path(path)
    if not target.name:
        raise OutputError(f"{target}: is a folder")
    owned = re.compile(f"{re.escape(target.stem)}{family}{re.escape(target.suffix)}")
    work = target.absolute().parent / _work_name(target.name)
    with _staged(work, target.parent, owned, overwrite, sources, False) as staging:
        yield staging


def unfinished_files(folder: str, name: str) -> list[str]:
    """Given the staging folder `name` in `folder`, list the files that a killed run left half moved."""
    try:
        names = Path(folder, name, JOURNAL).read_text("utf-8").split("\0")
    except (OSError, ValueError):
        return []
    target = name[1 : -len(PARTIAL_SUFFIX)]
    return [os.path.join(base, n) for base in (folder, os.path.join(folder, target)) for n in names]


def _work_name(name: str) -> str:
    short = name if len(os.fsencode(name)) < 200 else f"{zlib.crc32(os.fsencode(name)):08x}"
    return f".{short}{PARTIAL_SUFFIX}"


@contextlib.contextmanager
def _staged(
    work: Path, folder: Path, owned: re.Pattern[str], overwrite: bool, sources: Iterable[str], whole: bool
) -> Iterator[Staging]:
    staging = Staging(work, folder, owned, overwrite, list(sources))
    try:
        staging._check(staging._earlier(whole)[0])
        work.mkdir(parents=True, exist_ok=True)
        with _locked(work, folder):
            try:
                for part in (staging._new, staging.scratch):
                    shutil.rmtree(part, ignore_errors=True)
                    part.mkdir()
                yield staging
                staging._commit(whole)
            finally:
                if not (work / JOURNAL).exists():
                    shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        name = work.name[1 : -len(PARTIAL_SUFFIX)]
        target = folder if whole else folder / name
        raise OutputError(f"{target}: cannot be written: {error.strerror or error}") from error


@contextlib.contextmanager
def _locked(work: Path, folder: Path) -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with open(work / "lock", "wb") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OutputError(f"{folder}: another mitoc run is writing this output") from None
        except OSError:
            pass  # some network file systems have no locks
        yield


def _identity(path: StrPath) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _exchange(new: Path, old: Path) -> bool:
    """Swap two folders at one stroke, where the system can."""
    if sys.platform != "linux" or old.resolve() in new.parents:
        return False
    import ctypes

    swap = getattr(ctypes.CDLL(None), "renameat2", None)
    at_cwd, exchange = -100, 2
    shutil.copymode(old, new)
    return bool(swap and swap(at_cwd, os.fsencode(new), at_cwd, os.fsencode(old.resolve()), exchange) == 0)
