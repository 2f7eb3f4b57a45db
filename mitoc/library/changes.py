"""The outcome of a change to a library."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Changes:
    """How many items an ingest or a removal added, brought up to date, and removed."""

    added: int = 0
    updated: int = 0
    removed: int = 0
