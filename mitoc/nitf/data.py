"""The bytes of a segment, which stay on disk until they are needed."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from mitoc.errors import FormatError
from mitoc.runtime.storage import NewFile, Reader, Stamp, open_reader

CHUNK = 1 << 22


class Data(ABC):
    """A run of bytes of known length."""

    length: int

    @abstractmethod
    def chunks(self) -> Iterator[bytes]: ...

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        """Up to `size` bytes from `offset`; by default, all."""
        return b"".join(self.chunks())[offset : None if size is None else offset + size]

    def part(self, offset: int, size: int) -> "Data":
        return Bytes(self.read(offset, size))

    @contextlib.contextmanager
    def reader(self) -> Iterator[Any]:
        """Yield a function that fills a buffer from an offset."""
        whole = memoryview(self.read())

        def fill(offset: int, buffer: memoryview) -> None:
            if offset + len(buffer) > len(whole):
                raise FormatError("the data ends early")
            buffer[:] = whole[offset : offset + len(buffer)]

        yield fill

    def write_to(self, file: BinaryIO | NewFile) -> None:
        for chunk in self.chunks():
            file.write(chunk)

    def same_as(self, other: "Data") -> bool:
        if self.length != other.length:
            return False
        return all(self.read(at, CHUNK) == other.read(at, CHUNK) for at in range(0, self.length, CHUNK))


class Bytes(Data):
    def __init__(self, content: bytes) -> None:
        self._content, self.length = content, len(content)

    def chunks(self) -> Iterator[bytes]:
        yield self._content


class Joined(Data):
    def __init__(self, parts: Sequence[Data]) -> None:
        self._parts, self.length = parts, sum(part.length for part in parts)

    def chunks(self) -> Iterator[bytes]:
        for part in self._parts:
            yield from part.chunks()

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        found, left = [], self.length if size is None else size
        for part in self._parts:
            if offset < part.length and left > 0:
                found.append(part.read(offset, left))
                left -= len(found[-1])
            offset = max(0, offset - part.length)
        return b"".join(found)


class FileRange(Data):
    """Part of a file. No descriptor is held between reads, so any number can exist at once."""

    def __init__(self, path: str, offset: int, length: int, stamp: Stamp | None = None) -> None:
        self.path, self.offset, self.length = path, offset, length
        self._stamp = stamp

    def part(self, offset: int, size: int) -> "FileRange":
        return FileRange(
            self.path, self.offset + offset, max(0, min(size, self.length - offset)), self._stamp
        )

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        buffer = bytearray(max(0, min(self.length if size is None else size, self.length - offset)))
        with self.reader() as fill:
            fill(min(offset, self.length), memoryview(buffer))
        return bytes(buffer)

    def chunks(self) -> Iterator[bytes]:
        for at in range(0, self.length, CHUNK):
            yield self.read(at, CHUNK)

    def local_path(self) -> str | None:
        """The path by which another library can read these very bytes, if there is one."""
        with self._opened():
            return self.path if self.path.isprintable() else None

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Reader]:
        """The file, once it is known to be the one whose headers were read."""
        try:
            with open_reader(self.path) as reader:
                if self._stamp not in (None, reader.stamp):
                    raise FormatError(f"{self.path}: has changed since it was opened; open it again")
                yield reader
        except OSError as error:
            raise FormatError(f"{self.path}: cannot be read: {error.strerror}") from error

    @contextlib.contextmanager
    def reader(self) -> Iterator[Any]:
        with self._opened() as reader:

            def fill(offset: int, buffer: memoryview) -> None:
                if offset + len(buffer) > self.length:
                    raise FormatError(
                        f"the data ends at byte {self.length}, before byte {offset + len(buffer)}"
                    )
                if reader.fill(self.offset + offset, buffer) < len(buffer):
                    raise FormatError(f"{self.path}: ends early")

            yield fill
