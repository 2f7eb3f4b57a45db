"""An RPC that stands in for another sensor model."""

import numpy as np

from mitoc.geometry.earth import Floats, wrap
from mitoc.geometry.models import SensorModel, Window
from mitoc.geometry.rpc import RpcModel, terms

# Closer together towards the edges, where a fit is worst.
_SHARES = (1 - np.cos(np.linspace(0, np.pi, 11))) / 2
_BETWEEN = np.concatenate([[0], (_SHARES[1:] + _SHARES[:-1]) / 2, [1]])
_FITTED, _CHECKED = (
    np.stack(np.meshgrid(shares, shares, levels)).reshape(3, -1)
    for shares, levels in ((_SHARES, np.linspace(0, 1, 4)), (_BETWEEN, [0.15, 0.85]))
)


def check_points(sensor: SensorModel, window: Window, low: float, high: float) -> list[Floats]:
    """Points to fit, and others to check by: each as latitudes, longitudes, heights, rows and columns."""
    row, col, height = np.concatenate([_FITTED, _CHECKED], axis=1) * np.array(
        [[window.rows], [window.cols], [high - low]]
    )
    points = np.array([*sensor.pixel_to_ground(row, col, height + low), height + low, row, col])
    return np.split(points, [_FITTED.shape[1]], axis=1)


def fit_rpc(lat: Floats, lon: Floats, height: Floats, row: Floats, col: Floats) -> RpcModel:
    values = np.array([row - 0.5, col - 0.5, lat, lon[0] + wrap(lon - lon[0]), height])
    offset, scale = (values.max(axis=1) + values.min(axis=1)) / 2, np.ptp(values, axis=1) / 2
    unit = (values - offset[:, None]) / scale[:, None]
    design, coefficients = terms(*unit[2:]).T, []
    # A camera needs only the first terms of a denominator. The rest are held small, which keeps poles out of the picture.
    ridge = np.diag([0.0] * 20 + [1e-9] * 3 + [1e-7] * 16)
    for wanted in unit[:2]:
        matrix = np.column_stack([design, -wanted[:, None] * design[:, 1:]])
        fit = np.linalg.solve(matrix.T @ matrix + ridge, matrix.T @ wanted)
        coefficients += [fit[:20], np.append(1, fit[20:])]
    offset[3] = wrap(offset[3])
    return RpcModel(offset=offset, scale=scale, coefficients=np.array(coefficients))
