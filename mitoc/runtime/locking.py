"""One run at a time for each output, on every system."""

import contextlib
import errno
import os
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

from mitoc.errors import OutputError, warn

PARTIAL_SUFFIX = ".mitoc-partial"


def work_folder(parent: Path, name: str) -> Path:
    """The hidden folder in which the output `name` is locked and made."""
    short = name if len(os.fsencode(name)) < 200 else f"{zlib.crc32(os.fsencode(name)):08x}"
    return parent / f".{short}{PARTIAL_SUFFIX}"


@contextlib.contextmanager
def locked(work: Path, output: Path, *, wait: bool = False) -> Iterator[None]:
    """Hold the lock in `work`, which is made here and removed again if it is left empty."""
    import filelock

    lock = filelock.FileLock(work / "lock", timeout=0)
    while True:
        work.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            if not wait:
                raise OutputError(f"{output}: another mitoc run is writing this output") from None
            time.sleep(0.05)
            continue
        except OSError as error:
            if error.errno == errno.ENOENT and not work.exists():  # another run has just finished with it
                continue
            if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP):
                raise
            warn(f"{output}: this disk has no locks, so nothing stops a second run from writing here too")
        break
    try:
        yield
    finally:
        # Removed while it is still held, so that no later run can lock a file that is about to go.
        # Windows refuses that, and there filelock removes the file itself once nobody has it open.
        with contextlib.suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()
        with contextlib.suppress(OSError):
            work.rmdir()
