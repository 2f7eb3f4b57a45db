"""Choices that the API and the command line share."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any, TypeVar

from mitoc.errors import ClusterError, UsageError
from mitoc.nitf.marking import Marking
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
