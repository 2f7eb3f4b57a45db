"""Multi-image scenes in NITF: build MITOCA overviews, drill down to frames, and cut exact chips."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mitoc.errors import (
    ClusterError,
    FormatError,
    LimitError,
    MarkingError,
    MissingFramesError,
    MitocError,
    MitocWarning,
    NotFoundError,
    OutputError,
    UnsupportedError,
    UsageError,
)

if TYPE_CHECKING:
    from mitoc import nitf
    from mitoc.conformance.findings import Finding, Report
    from mitoc.conformance.validate import validate
    from mitoc.geometry.area import Area
    from mitoc.library.changes import Changes
    from mitoc.library.library import Library
    from mitoc.library.search import Item
    from mitoc.mosaic.blend import Blend
    from mitoc.products.build import build
    from mitoc.products.chip import chip
    from mitoc.products.composite import composite
    from mitoc.products.footprints import footprints
    from mitoc.products.options import ChipMode, OutputType
    from mitoc.sample.demo import demo
    from mitoc.scene.component import Component
    from mitoc.scene.groups import Look, Volume
    from mitoc.scene.hits import Hit, Hits
    from mitoc.scene.model import Scene
    from mitoc.scene.summary import info
    from mitoc.sources import open, open_all
    from mitoc.userfiles.areas import read_areas
    from mitoc.userfiles.points import read_points
    from mitoc.viewer.plot import plot
    from mitoc.viewer.server import view

__version__ = "0.1.0"
__all__ = [
    "Area",
    "Blend",
    "Changes",
    "ChipMode",
    "ClusterError",
    "Component",
    "Finding",
    "FormatError",
    "Hit",
    "Hits",
    "Item",
    "Library",
    "LimitError",
    "Look",
    "MarkingError",
    "MissingFramesError",
    "MitocError",
    "MitocWarning",
    "NotFoundError",
    "OutputError",
    "OutputType",
    "Report",
    "Scene",
    "UnsupportedError",
    "UsageError",
    "Volume",
    "build",
    "chip",
    "composite",
    "demo",
    "footprints",
    "info",
    "nitf",
    "open",
    "open_all",
    "plot",
    "read_areas",
    "read_points",
    "validate",
    "view",
]

# Each name is imported when it is first used, so that a command pays only for the libraries it needs.
_HOMES = {
    "conformance.findings": ["Finding", "Report"],
    "conformance.validate": ["validate"],
    "geometry.area": ["Area"],
    "library.changes": ["Changes"],
    "library.library": ["Library"],
    "library.search": ["Item"],
    "mosaic.blend": ["Blend"],
    "products.build": ["build"],
    "products.chip": ["chip"],
    "products.composite": ["composite"],
    "products.footprints": ["footprints"],
    "products.options": ["ChipMode", "OutputType"],
    "sample.demo": ["demo"],
    "scene.hits": ["Hit", "Hits"],
    "scene.component": ["Component"],
    "scene.groups": ["Look", "Volume"],
    "scene.model": ["Scene"],
    "scene.summary": ["info"],
    "sources": ["open", "open_all"],
    "userfiles.areas": ["read_areas"],
    "userfiles.points": ["read_points"],
    "viewer.plot": ["plot"],
    "viewer.server": ["view"],
}


def __getattr__(name: str) -> Any:
    if name == "nitf":
        return import_module("mitoc.nitf")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"mitoc.{module}"), name)
    raise AttributeError(f"module 'mitoc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
