"""The features of any file of shapes, in longitude and latitude."""

import numpy as np
import shapely
import shapely.geometry
from shapely.errors import ShapelyError

from mitoc.errors import FormatError, warn
from mitoc.geometry.earth import Floats
from mitoc.runtime.storage import StrPath
from mitoc.userfiles.archives import ZIP_START, member, names_in
from mitoc.userfiles.layers import has_layers, layer_features
from mitoc.userfiles.shapes import DEGREES, Feature, text_features
from mitoc.userfiles.text import decode


def read_features(data: bytes, path: StrPath, crs: StrPath | None) -> list[Feature]:
    """`crs` is for a file that states none. The file's content tells its format."""
    if layered := has_layers(data):
        features = layer_features(data, path)
    elif data.startswith(ZIP_START):
        if not (name := next((name for name in names_in(data) if name.lower().endswith(".kml")), None)):
            raise FormatError(f"{path}: is an archive with no KML, shapefile or sheet that can be read")
        features = text_features(decode(member(data, name, path), path)[0], path)
    else:
        features = text_features(decode(data, path)[0], path)
    for stated in dict.fromkeys(feature.crs for feature in features):
        own = [feature for feature in features if feature.crs == stated and feature.shape is not None]
        if stated and crs is not None:
            warn(f"{path}: states its own CRS, which is used in place of --crs")
        if layered and not stated and crs is None:
            if np.abs(shapely.get_coordinates([feature.shape for feature in own])).max(initial=0) > 360:
                raise FormatError(f"{path}: states no CRS, and is not in degrees; give --crs")
            warn(
                f"{path}: states no CRS, and is taken as longitude and latitude on WGS 84; --crs gives another"
            )
        if stated != DEGREES and (stated or crs is not None):
            _to_degrees(own, stated, crs or "", path)
    return features


def _to_degrees(features: list[Feature], stated: str | None, given: StrPath, path: StrPath) -> None:
    from mitoc.userfiles.crs import parse_crs, read_crs, to_degrees  # rasterio is slow to import

    crs = parse_crs(stated, str(path)) if stated else read_crs(given)

    def move(points: Floats) -> Floats:
        return np.column_stack(to_degrees(crs, points[:, 0], points[:, 1], path)[::-1])

    try:
        shapes = np.array([as_geometry(feature.shape) for feature in features], object)
    except (ShapelyError, AttributeError, KeyError, TypeError, ValueError, IndexError) as error:
        raise FormatError(f"{path}: not a usable geometry: {error}") from None
    # An edge that is straight on the map is curved in degrees.
    lengths = shapely.length(shapes)
    dense = shapely.segmentize(shapes, np.where(lengths > 0, lengths / 64, 1))
    for feature, shape in zip(features, shapely.transform(dense, move), strict=True):
        feature.shape = shape


def as_geometry(shape: object) -> shapely.Geometry:
    if isinstance(shape, list):
        return shapely.GeometryCollection(shape)
    return shape if isinstance(shape, shapely.Geometry) else shapely.geometry.shape(shape)
