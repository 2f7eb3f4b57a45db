"""The rational polynomial model of RPC00B."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mitoc.geometry.earth import Floats, wrap
from mitoc.geometry.models import SensorModel

# The powers of (longitude, latitude, height) in RPC00B's order of terms.
_POWERS = "000 100 010 001 110 101 011 200 020 002 111 300 120 102 210 030 012 201 021 003"


@dataclass(frozen=True, kw_only=True)
class RpcModel(SensorModel):
    offset: Floats
    """Line, sample, latitude, longitude, height; `scale` has the same order."""
    scale: Floats
    coefficients: Floats
    """(4, 20): line numerator and denominator, then the same for samples."""
    usual_height: float

    name = "rpc"

    def ground_to_pixel(self, *, lat: ArrayLike, lon: ArrayLike, height: ArrayLike) -> tuple[Floats, Floats]:
        north = (np.asarray(lat, float) - self.offset[2]) / self.scale[2]
        line, sample = self._evaluate(north, wrap(lon - self.offset[3]) / self.scale[3], height)
        # RPC00B counts the first pixel's centre as 0.
        return line * self.scale[0] + self.offset[0] + 0.5, sample * self.scale[1] + self.offset[1] + 0.5

    def pixel_to_ground(self, row: ArrayLike, col: ArrayLike, height: ArrayLike) -> tuple[Floats, Floats]:
        line = (np.asarray(row, float) - 0.5 - self.offset[0]) / self.scale[0]
        sample = (np.asarray(col, float) - 0.5 - self.offset[1]) / self.scale[1]
        north = east = np.zeros(np.broadcast(line, sample).shape)
        step = 1e-6
        with np.errstate(all="ignore"):
            for _ in range(30):  # Newton's method
                here = self._evaluate(north, east, height)
                dl, ds = line - here[0], sample - here[1]
                unsolved = ~(np.abs(dl * self.scale[0]) + np.abs(ds * self.scale[1]) < 1e-6)
                if not unsolved.any():
                    break
                a, c = (self._evaluate(north + step, east, height) - here) / step
                b, d = (self._evaluate(north, east + step, height) - here) / step
                north, east = (
                    north + (d * dl - b * ds) / (a * d - b * c),
                    east + (a * ds - c * dl) / (a * d - b * c),
                )
            north = np.where(unsolved, np.nan, north)
            return north * self.scale[2] + self.offset[2], wrap(east * self.scale[3] + self.offset[3])

    def _evaluate(self, north: Floats, east: Floats, height: ArrayLike) -> Floats:
        up = (np.asarray(height, float) - self.offset[4]) / self.scale[4]
        with np.errstate(all="ignore"):
            x, y = ([np.ones_like(v), v, v * v, v * v * v] for v in np.broadcast_arrays(east, north))
            terms = np.stack([x[int(i)] * y[int(j)] * up ** int(k) for i, j, k in map(list, _POWERS.split())])
            sums = np.tensordot(self.coefficients, terms, axes=1)
            return sums[::2] / sums[1::2]
