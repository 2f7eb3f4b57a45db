"""Choices that the API and the command line share."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, TypeVar

from mitoc.errors import ClusterError, UnsupportedError, UsageError
from mitoc.nitf.dates import format_date
from mitoc.nitf.headers import NITF20
from mitoc.nitf.marking import Marking
from mitoc.nitf.tre import Tre
from mitoc.nitf.tre.piae import PIAPRC
from mitoc.workers import Progress, Threads, Workers

Choice = TypeVar("Choice", bound=StrEnum)


class OutputType(StrEnum):
    """The DCGS output types of MITOCA's section C.2. Type F is a chip."""

    A = "A"
    """Frames alone, one to a file."""
    B = "B"
    """Each frame with its own overview and MITOCA, one pair to a file."""
    C = "C"
    """A file for each volume's MITOCA and composite, and the frames one to a file."""
    D = "D"
    """The volumes' MITOCAs and composites alone."""
    E = "E"
    """A file for each volume, which holds its frames too."""


class ChipMode(StrEnum):
    PIXEL = "pixel"
    """The smallest window of each frame that holds the area."""
    BLOCK = "block"
    """The blocks of each frame that the area touches."""
    COMPONENT = "component"
    """Whole frames, unchanged."""


def choice(kind: type[Choice], value: str) -> Choice:
    for option in kind:
        if option.lower() == str(value).lower():
            return option
    raise UsageError(f"{value!r} is not one of {', '.join(kind)}")


def stated_marking(marking: Marking | str | None) -> Marking | None:
    return Marking.parse(marking) if isinstance(marking, str) else marking


def product_stamp(fields: Mapping[str, Any] | None) -> Tre | None:
    """A PIAPRC. A field that repeats, such as KEYWORD, takes a list; PRODCRTIME is now by default."""
    if fields is None:
        return None
    values: dict[str, Any] = {"PRODCRTIME": format_date(datetime.now(UTC), NITF20)}
    for name, value in fields.items():
        if name.endswith("REP") or f"{name[:-1]}REP" in PIAPRC.names:
            raise UsageError(f"PIAPRC: {name} is worked out, and cannot be given")
        given = value if isinstance(value, list | tuple) else [value]
        if f"{name}REP" in PIAPRC.names:
            values[f"{name}S"] = [entry if isinstance(entry, Mapping) else {name: entry} for entry in given]
        elif len(given) == 1:
            values[name] = given[0]
        else:
            raise UsageError(f"PIAPRC: {name} cannot be given {len(given)} values")
    try:
        record = PIAPRC.build(values)
    except UnsupportedError as error:
        raise UsageError(f"PIAPRC: {str(error).removeprefix('PIAPRC ')}") from None
    if faults := record.faults():
        raise UsageError(
            f"PIAPRC: {faults[0].field} is {faults[0].found.strip()!r}, not {faults[0].expected}"
        )
    return Tre("PIAPRC", bytes(record))


def check_version(nitf: str | None) -> None:
    if nitf not in (None, "2.0", "2.1"):
        raise UsageError(f"the NITF version must be '2.0' or '2.1', not {nitf!r}")


def start_workers(
    jobs: int | None, scheduler: Any, progress: Progress | None, paths: Iterable[str]
) -> Workers:
    """Local threads, or a Dask cluster whose workers can see `paths`."""
    if scheduler is None:
        return Threads(jobs, progress)
    from mitoc.cluster import Cluster

    cluster = Cluster(scheduler, progress)
    try:
        cluster.check_paths(paths)
    except ClusterError:
        cluster.close()
        raise
    return cluster
