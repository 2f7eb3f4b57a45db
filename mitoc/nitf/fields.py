"""Tables of fields. One table drives the reading, writing and checking of a record."""

import re
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import numpy as np

from mitoc.errors import FormatError, UnsupportedError

Values = dict[str, Any]
"""Field names to their bytes, and group names to their records, in file order."""
Size = int | str | Callable[[Values], int]
"""A constant, the name of an earlier field that holds the number, or a function of earlier fields."""


@dataclass(frozen=True)
class Field:
    name: str
    size: Size
    kind: Literal["text", "number", "binary"] = "text"
    valid: str | None = None
    """A pattern for the whole field, where the kind alone says too little."""
    default: str | None = None
    meaning: str = ""
    """The pattern in words."""


def text(
    name: str, size: Size, valid: str | None = None, default: str | None = None, meaning: str = ""
) -> Field:
    return Field(name, size, "text", valid, default, meaning)


def number(
    name: str, size: int, valid: str | None = None, default: str | None = None, meaning: str = ""
) -> Field:
    return Field(name, size, "number", valid, default, meaning)


def binary(name: str, size: Size) -> Field:
    return Field(name, size, "binary")


class When:
    """Fields that are present only if a test on the earlier ones passes."""

    def __init__(self, test: Callable[[Values], object], *items: "Item") -> None:
        self.test, self.items, self.steps = test, items, _compile(items)


class Repeat:
    """A group that occurs `count` times. With `table`, its fields see only those before the group."""

    def __init__(self, name: str, count: Size, *items: "Item", table: bool = False) -> None:
        self.name, self.count, self.table = name, count, table
        self.nested = any(isinstance(item, Repeat) and item.table for item in items)
        self.layout = Layout(name, *items, register=False)


Item = Field | When | Repeat


class Fault(NamedTuple):
    field: str
    found: str
    expected: str
    kind: Literal["characters", "justification", "padding", "value"]


def whole(values: Values, name: str) -> int:
    """A field that the structure depends on, so it must be a number."""
    raw = values[name]
    if not (raw.isdigit() or raw.strip(b" ").isdigit()):
        raise FormatError(f"{name} is {raw.decode('latin-1')!r}, not a number")
    return int(raw)


class Record:
    """Fields as they stand in the file. `record["NAME"]` is a field's text, without its padding."""

    __slots__ = ("layout", "values")

    def __init__(self, layout: "Layout", values: Values) -> None:
        self.layout, self.values = layout, values

    def __getitem__(self, name: str) -> str:
        return self.values[name].rstrip(b" ").decode("latin-1")  # type: ignore[no-any-return]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def __bytes__(self) -> bytes:
        return b"".join(
            [value if type(value) is bytes else _to_bytes(value) for value in self.values.values()]
        )

    def __repr__(self) -> str:
        return f"Record({self.layout.name}, {self.to_dict()})"

    def get(self, name: str) -> str:
        """The field's text, or "" where the record has no such field."""
        return self.values.get(name, b"").rstrip(b" ").decode("latin-1")  # type: ignore[no-any-return]

    def raw(self, name: str) -> bytes:
        return bytes(self.values[name])

    def integer(self, name: str) -> int:
        return whole(self.values, name)

    def number(self, name: str) -> float | None:
        """The field as a number; None where it is absent, blank, hyphens or not a number."""
        try:
            value = float(self.values[name])
        except (KeyError, ValueError):
            return None
        return value if value - value == 0 else None

    def groups(self, name: str) -> Sequence["Record"]:
        return self.values.get(name, ())  # type: ignore[no-any-return]

    def replace(self, **changes: Any) -> "Record":
        """A copy with some fields changed. The others keep their bytes."""
        values, (fixed, deciding) = self.values.copy(), self.layout.quick
        for name, value in changes.items():
            if name not in fixed or name not in values:
                break
            values[name] = _encode(fixed[name], len(values[name]), value)
            if name in deciding and values[name] != self.values[name]:
                break
        else:
            return Record(self.layout, values)
        return self.layout.build(changes, self.values)

    def to_dict(self) -> dict[str, Any]:
        return {
            name: self[name] if isinstance(value, bytes) else [group.to_dict() for group in value]
            for name, value in self.values.items()
        }

    def faults(self) -> list[Fault]:
        """Every field that breaks its table."""
        return list(_faults(self.layout.items, self.values, self.values, ""))


class Table(Sequence[Record]):
    """Records of one fixed shape, kept as bytes so that a column can be read at one stroke."""

    def __init__(self, layout: "Layout", sizes: dict[str, int], data: bytes) -> None:
        self._layout, self._sizes, self._data = layout, sizes, data
        self._width = sum(sizes.values())

    def __len__(self) -> int:
        return len(self._data) // (self._width or 1)

    def __bytes__(self) -> bytes:
        return self._data

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index] * self._width
        values = {}
        for name, size in self._sizes.items():
            values[name], at = self._data[at : at + size], at + size
        return Record(self._layout, values)

    def column(self, name: str, span: int = 1) -> Any:
        """(n, bytes) of `span` neighbouring fields from `name` on; None where the field is absent."""
        if name not in self._sizes:
            return None
        first, sizes = list(self._sizes).index(name), list(self._sizes.values())
        rows = np.frombuffer(self._data, np.uint8).reshape(-1, self._width)
        return rows[:, sum(sizes[:first]) : sum(sizes[: first + span])]


class _Run(NamedTuple):
    """Neighbouring fields of constant size, which are unpacked together."""

    names: tuple[str, ...]
    unpack: Callable[[bytes, int], tuple[bytes, ...]]
    sizes: tuple[int, ...]
    size: int
    fields: dict[str, Field]
    defaults: Values


class _Inner(dict):
    """The values of a repeated group, whose sizes may depend on the fields before the group."""

    def __init__(self, outer: Values) -> None:
        super().__init__()
        self._outer = outer

    def __missing__(self, name: str) -> Any:
        return self._outer[name]


class _Watched(dict):
    """Notes the fields that the table looked at, which are those that decide a record's shape."""

    def __init__(self, *values: Values) -> None:
        super().__init__(*values)
        self.deciding: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.deciding.add(name)
        return super().__getitem__(name)

    def get(self, name: str, default: Any = None) -> Any:
        self.deciding.add(name)
        return super().get(name, default)


class _Shape:
    """The shape of an earlier record. The frames of a flight share one, and each is then a single unpack."""

    def __init__(self, values: _Watched) -> None:
        self._groups = {name: value for name, value in values.items() if not isinstance(value, bytes)}
        raw = {name: _to_bytes(value) for name, value in values.items()}
        layout = struct.Struct("".join(f"{len(value)}s" for value in raw.values()))
        self._blank, self._unpack, self.size = raw, layout.unpack_from, layout.size
        # A group of plain fields, such as the lengths of the images, may differ and keep the shape.
        self._plain = [
            (name, raw[name], group[0].layout) for name, group in self._groups.items() if _is_plain(group)
        ]
        deciding = (values.deciding | set(self._groups)) - {name for name, _, _ in self._plain}
        self._pick = itemgetter(slice(0), *(at for at, name in enumerate(raw) if name in deciding))
        self._expected = self._pick(tuple(raw.values()))

    def read(self, data: bytes) -> Values | None:
        if len(data) < self.size or self._pick(parts := self._unpack(data)) != self._expected:
            return None
        values: Values = self._blank.copy()
        values.update(zip(self._blank, parts))  # noqa: B905
        changed = [
            (name, values[name], layout) for name, earlier, layout in self._plain if values[name] != earlier
        ]
        values.update(self._groups)
        for name, raw, layout in changed:
            values[name] = [layout.read(raw[at:])[0] for at in range(0, len(raw), layout.steps[0].size)]
        return values


def _is_plain(group: Sequence[Record]) -> bool:
    return (
        isinstance(group, list) and bool(group) and [type(step) for step in group[0].layout.steps] == [_Run]
    )


_ZEROS = (b"000", b"0", b"00")
_LAYOUTS: dict[str, "Layout"] = {}


class Layout:
    """The table of fields of one kind of record."""

    def __init__(
        self, name: str, *items: Item, register: bool = True, padded: bool = False, steady: bool = False
    ) -> None:
        """`padded` lets spaces follow the last field. `steady` says that each test reads the same fields, whatever they hold."""
        self.quick: tuple[dict[str, Field], set[str]] = {}, set()
        """The fields that can be changed in place, but for those among them that decide a record's shape."""
        if steady:
            fixed = {
                item.name: item
                for item in _leaves(items)
                if isinstance(item, Field) and isinstance(item.size, int)
            }
            self.quick = (
                fixed,
                _deciding(items, _Watched(dict.fromkeys((item.name for item in _leaves(items)), b"1"))),
            )
        self._padded = padded
        self.name, self.items, self.steps = name, items, _compile(items)
        self.names = frozenset(item.name for item in _leaves(items))
        counters = (
            (item.name, item.count if isinstance(item, Repeat) else item.size) for item in _leaves(items)
        )
        self._counters = [(name, counter) for name, counter in counters if isinstance(counter, str)]
        self._shape: _Shape | None = None
        self._misses = 0
        if register:
            self.register(name)

    def register(self, key: str) -> None:
        # Tables hold lambdas, so a record travels to a cluster worker with its table's key instead.
        self._key = key
        _LAYOUTS[key] = self
        for item in _leaves(self.items):
            if isinstance(item, Repeat):
                item.layout.register(f"{key}/{item.name}")

    def __reduce__(self) -> tuple[Any, ...]:
        return _registered, (self._key,)

    def read(self, data: bytes) -> tuple[Record, int]:
        """Read a record from the start of `data`, and say where it ended."""
        if (shape := self._shape) and (values := shape.read(data)) is not None:
            return Record(self, values), shape.size
        self._misses += 1
        # Learning a shape costs as much as two reads, so it is tried only now and then.
        values = _Watched() if self._misses % 16 == 2 else {}
        end = _read(self.steps, data, 0, values)
        if isinstance(values, _Watched):
            self._shape = _Shape(values) if end < 1 << 14 else None
        return Record(self, dict(values)), end

    def read_partly(self, data: bytes) -> tuple[Record, int, str]:
        """As much of a record as can be read, where it ended, and the fault that stopped it, if any."""
        values: Values = {}
        try:
            return Record(self, values), _read(self.steps, data, 0, values), ""
        except FormatError as error:
            return Record(self, values), len(bytes(Record(self, values))), str(error)

    def parse(self, data: bytes) -> Record:
        """Read a record that is the whole of `data`."""
        record, end = self.read(data)
        if self._padded and end < len(data) and not data[end:].strip(b" "):
            record.values["PADDING"] = data[end:]
        elif end != len(data):
            raise FormatError(f"its fields take {end} bytes, but it has {len(data)}")
        return record

    def build(
        self, given: Mapping[str, Any], earlier: Values | None = None, scope: Values | None = None
    ) -> Record:
        """Make a record. Missing fields are as `earlier`, or take their defaults; counts and lengths are filled in.

        `scope` is the record around a group that refers to it.
        """
        if not self.names.issuperset(given):
            raise UnsupportedError(f"{self.name} has no field {min(set(given) - self.names)}")
        given, earlier, values = dict(given), earlier or {}, {} if scope is None else _Inner(scope)
        for name, counter in self._counters:
            if (name in given or counter in given) and (
                counted := given.get(name, earlier.get(name))
            ) is not None:
                held = given.get(counter, earlier.get(counter))
                if not (isinstance(held, bytes) and held.strip().isdigit() and int(held) == len(counted)):
                    given[counter] = len(counted)
        _build(self.steps, given, earlier, values)
        return Record(self, values)


def _registered(key: str) -> Layout:
    return _LAYOUTS[key]


def _to_bytes(value: bytes | Sequence[Record]) -> bytes:
    return bytes(value) if isinstance(value, bytes | Table) else b"".join(map(bytes, value))


def _leaves(items: Sequence[Item], scope: Values | None = None) -> Iterator[Field | Repeat]:
    """The fields and groups: all of them, or those present given `scope`."""
    for item in items:
        if not isinstance(item, When):
            yield item
        elif scope is None or item.test(scope):
            yield from _leaves(item.items, scope)


def _deciding(items: Sequence[Item], probe: _Watched) -> set[str]:
    for item in items:
        if isinstance(item, When):
            item.test(probe)
            _deciding(item.items, probe)
        else:
            _size(item.count if isinstance(item, Repeat) else item.size, probe)
    return probe.deciding


def _size(size: Size, values: Values) -> int:
    return size if isinstance(size, int) else whole(values, size) if isinstance(size, str) else size(values)


def _compile(items: Sequence[Item]) -> list[Any]:
    steps: list[Any] = []
    for fixed, run in groupby(items, lambda item: isinstance(item, Field) and isinstance(item.size, int)):
        if not fixed:
            steps += run
            continue
        fields = {field.name: field for field in run if isinstance(field, Field)}
        sizes = tuple(_size(field.size, {}) for field in fields.values())
        unpack = struct.Struct("".join(f"{size}s" for size in sizes)).unpack_from
        defaults = {name: _encode(fields[name], size, None) for name, size in zip(fields, sizes, strict=True)}
        steps.append(_Run(tuple(fields), unpack, sizes, sum(sizes), fields, defaults))
    return steps


def _read(steps: list[Any], data: bytes, at: int, values: Values) -> int:
    for step in steps:
        kind = type(step)
        if kind is _Run:
            names, unpack, sizes, size, _, _ = step
            try:
                if len(names) == 1:
                    (values[names[0]],) = unpack(data, at)
                else:
                    values.update(zip(names, unpack(data, at)))  # noqa: B905
            except struct.error:
                for name, size in zip(names, sizes, strict=True):
                    if at + size > len(data):
                        raise FormatError(f"it ends inside {name}") from None
                    values[name], at = data[at : at + size], at + size
            at += size
        elif kind is When:
            if step.test(values):
                at = _read(step.steps, data, at, values)
        elif kind is Field:
            size = _size(step.size, values)
            if size < 0 or at + size > len(data):
                raise FormatError(f"{step.name} claims {size} bytes, and {len(data) - at} are left")
            values[step.name], at = data[at : at + size], at + size
        elif step.table:
            sizes = _columns(step, values)
            count = _size(step.count, values)
            end = at + count * sum(sizes.values())
            if end > len(data):
                raise FormatError(f"{count} {step.name} need {end - at} bytes, and {len(data) - at} are left")
            values[step.name], at = Table(step.layout, sizes, data[at:end]), end
        elif values.get(step.count) in _ZEROS:
            values[step.name] = ()
        else:
            groups = values[step.name] = []
            for _ in range(_size(step.count, values)):
                inner = _Inner(values) if step.nested else {}
                at = _read(step.layout.steps, data, at, inner)
                groups.append(Record(step.layout, inner))
    return at


def _columns(group: Repeat, outer: Values) -> dict[str, int]:
    return {f.name: _size(f.size, outer) for f in _leaves(group.layout.items, outer) if isinstance(f, Field)}


def _build(steps: list[Any], given: Values, earlier: Values, values: Values) -> None:
    for step in steps:
        kind = type(step)
        if kind is _Run:
            names, _, _, size, fields, defaults = step
            if len(names) == 1:
                name = names[0]
                values[name] = (
                    _encode(fields[name], size, given[name])
                    if name in given
                    else earlier.get(name, defaults[name])
                )
                continue
            values.update(zip(names, map(earlier.get, names)) if names[0] in earlier else defaults)  # noqa: B905
            for name in given.keys() & fields.keys():
                values[name] = _encode(fields[name], fields[name].size, given[name])
        elif kind is When:
            if step.test(values):
                _build(step.steps, given, earlier, values)
        elif kind is Field:
            values[step.name] = _encode(
                step, _size(step.size, values), given.get(step.name, earlier.get(step.name))
            )
        else:
            groups = given.get(step.name, earlier.get(step.name)) or ()
            if len(groups) != _size(step.count, values):
                raise UnsupportedError(
                    f"{step.name} has {len(groups)} entries, which its count does not allow"
                )
            same = step.name not in given and not (step.table or step.nested)
            values[step.name] = groups if same else _groups(step, groups, values)


def _groups(group: Repeat, given: Sequence[Any], outer: Values) -> Sequence[Record]:
    rows = [row.values if isinstance(row, Record) else row for row in given]
    if not group.table:
        return [group.layout.build(row, scope=outer if group.nested else None) for row in rows]
    sizes = _columns(group, outer)
    fields = [
        (field, sizes[field.name]) for field in _leaves(group.layout.items, outer) if isinstance(field, Field)
    ]
    cells = [_encode(field, size, row.get(field.name)) for row in rows for field, size in fields]
    return Table(group.layout, sizes, b"".join(cells))


def _encode(field: Field, size: int, value: Any) -> bytes:
    if type(value) is bytes and len(value) == size:
        return value
    if type(value) is int and field.kind == "number" and len(digits := b"%0*d" % (size, value)) == size:
        return digits
    if value is None:
        value = (
            field.default
            if field.default is not None
            else {"text": "", "number": 0}.get(field.kind, bytes(size))
        )
    if not isinstance(value, bytes):
        written = str(value).zfill(size) if field.kind == "number" and value != "" else str(value)
        try:
            value = written.encode("latin-1")
        except UnicodeEncodeError:
            raise UnsupportedError(f"{field.name} cannot hold the characters of {written!r}") from None
    if len(value) > size:
        raise UnsupportedError(
            f"{field.name} holds {size} characters, too few for {value.decode('latin-1')!r}"
        )
    return value.ljust(size)


def _faults(items: Sequence[Item], values: Values, scope: Values, prefix: str) -> Iterator[Fault]:
    for item in _leaves(items, scope):
        if isinstance(item, Repeat):
            for index, group in enumerate(values[item.name], 1):
                inner = values if item.table else group.values
                yield from _faults(item.layout.items, group.values, inner, f"{prefix}{item.name}[{index}].")
        elif item.kind != "binary" and (fault := _fault(item, values[item.name].decode("latin-1"))):
            yield Fault(prefix + item.name, values[item.name].decode("latin-1"), *fault)


def _fault(field: Field, found: str) -> tuple[str, Any] | None:
    if not (found.isascii() and found.isprintable()):
        return "printable BCS-A characters", "characters"
    valid = field.valid or (r"\d+" if field.kind == "number" else None)
    if field.kind == "text" and found.startswith(" ") and found.strip():
        return "text that is left justified", "justification"
    if valid is None or re.fullmatch(valid, found):
        return None
    if field.kind == "number" and found.strip() and re.fullmatch(valid, found.strip().zfill(len(found))):
        return "a number that is right justified and padded with zeros", "padding"
    return field.meaning or ("digits" if valid == r"\d+" else f"a value matching {valid}"), "value"


def reals(record: Record, *names: str) -> Any:
    """The fields as an array of numbers. Each must be one."""
    numbers = [record.number(name) for name in names]
    if None in numbers:
        name = names[numbers.index(None)]
        raise FormatError(f"{name} is {record.get(name)!r}, not a number")
    return np.array(numbers, float)
