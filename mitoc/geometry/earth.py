"""The WGS 84 ellipsoid, and local planes on it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Array = NDArray[Any]

RADIUS = 6378137.0
E2 = 6.69437999014132e-3
"""The square of the eccentricity."""


def wrap(lon: ArrayLike) -> Floats:
    """Bring longitudes into [-180, 180], leaving those inside it untouched."""
    value = np.asarray(lon, float)
    return value - 360 * np.round(value / 360)


def to_ecef(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Earth-centred metres of points on the ellipsoid, on a new last axis."""
    phi, lam = np.broadcast_arrays(np.radians(lat), np.radians(lon))
    sin = np.sin(phi)
    normal = RADIUS / np.sqrt(1 - E2 * sin * sin)
    across = normal * np.cos(phi)
    return np.stack([across * np.cos(lam), across * np.sin(lam), normal * (1 - E2) * sin], axis=-1)


def ray_to_ground(ray: Floats) -> tuple[Floats, Floats]:
    """Latitude and longitude where rays from the Earth's centre meet the ellipsoid."""
    x, y, z = ray[..., 0], ray[..., 1], ray[..., 2]
    return np.degrees(np.arctan2(z, (1 - E2) * np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def metres_per_degree(lat: ArrayLike) -> tuple[Floats, Floats]:
    """The lengths of a degree of latitude and of longitude."""
    phi = np.radians(lat)
    w = np.sqrt(1 - E2 * np.sin(phi) ** 2)
    return np.radians(RADIUS * (1 - E2) / w**3), np.radians(RADIUS * np.cos(phi) / w)


def distance(a: Floats, b: Floats) -> Floats:
    """The straight distance between earth-centred points."""
    step = a - b
    return np.sqrt(np.einsum("...i,...i->...", step, step))


def median(values: Floats) -> Floats:
    """Along the first axis. np.median would import numpy.ma, which takes longer than a small job does."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2  # type: ignore[no-any-return]


def plane_basis(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Matrices from earth-centred points to homogeneous (east, north) metres in tangent planes.

    Points are projected from the Earth's centre. Any two such planes differ by a projective map,
    so a frame's four corners give the same model whichever plane is used.
    """
    phi, lam = np.radians(lat), np.radians(lon)
    origin = to_ecef(lat, lon)
    east = np.stack([-np.sin(lam), np.cos(lam), np.zeros_like(lam)], axis=-1)
    up = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
    north = np.stack([-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)], axis=-1)
    up = up / (up * origin).sum(-1, keepdims=True)
    north = north - (north * origin).sum(-1, keepdims=True) * up
    return np.stack([east, north, up], axis=-2)


class Plane:
    """A local metric plane, in which the antimeridian and the poles are ordinary places."""

    def __init__(self, *, lat: float, lon: float) -> None:
        self.lat, self.lon = lat, lon
        self._basis = plane_basis(lat, lon)
        self._inverse = np.linalg.inv(self._basis)

    @classmethod
    def around(cls, *, lat: ArrayLike, lon: ArrayLike) -> "Plane":
        centre = ray_to_ground(to_ecef(lat, lon).reshape(-1, 3).mean(axis=0))
        return cls(lat=float(centre[0]), lon=float(centre[1]))

    def ground_to_plane(self, *, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """(east, north) on a last axis; NaN for the far side of the Earth."""
        point = to_ecef(lat, lon) @ self._basis.T
        return point[..., :2] / np.where(point[..., 2:] > 0, point[..., 2:], np.nan)

    def plane_to_ground(self, points: ArrayLike) -> tuple[Floats, Floats]:
        return ray_to_ground(np.asarray(points, float) @ self._inverse[:, :2].T + self._inverse[:, 2])
