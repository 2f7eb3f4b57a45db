"""The ground, as a height at each place; and the one place where a sensor is joined to it."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from mitoc.geometry.earth import Floats
from mitoc.geometry.models import Model, SensorModel


@dataclass(frozen=True)
class Ground:
    height: float
    """Metres above the ellipsoid."""


class OnGround(Model):
    def __init__(self, sensor: SensorModel, ground: Ground) -> None:
        self.name, self.sensor, self.ground = sensor.name, sensor, ground

    def pixel_to_ground(self, row: ArrayLike, col: ArrayLike, height: ArrayLike = 0) -> tuple[Floats, Floats]:
        return self.sensor.pixel_to_ground(row, col, self.ground.height)

    def ground_to_pixel(
        self, *, lat: ArrayLike, lon: ArrayLike, height: ArrayLike = 0
    ) -> tuple[Floats, Floats]:
        return self.sensor.ground_to_pixel(lat=lat, lon=lon, height=self.ground.height)


def on_ground(sensor: SensorModel, ground: Ground | None) -> Model:
    """The model that places a sensor's pixels on a ground; by default, on the one that it was made for."""
    return sensor if isinstance(sensor, Model) else OnGround(sensor, ground or Ground(sensor.usual_height))
