"""Pinhole cameras over known hills. PROJ and SciPy do the geometry."""

import numpy as np
import rasterio
import rasterio.warp
from scipy.interpolate import RectBivariateSpline
from scipy.spatial.transform import Rotation

from mitoc.nitf import Tre
from mitoc.nitf.tre.sensrb import UNIT_VECTORS
from tests.support import craft
from tests.support.truth import GROUND, pattern

_POWERS = "000 100 010 001 110 101 011 200 020 002 111 300 120 102 210 030 012 201 021 003".split()  # noqa: SIM905


def hills(east, north):
    return 900 + 60 * np.sin(east / 130) * np.cos(north / 170) + 0.05 * north


def ecef(lat, lon, height):
    lat, lon, height = np.broadcast_arrays(lat, lon, height)
    xyz = rasterio.warp.transform("EPSG:4979", "EPSG:4978", lon.ravel(), lat.ravel(), height.ravel())
    return np.array(xyz).T.reshape(*lat.shape, 3)


def ned(lat, lon):
    """Its columns are north, east and down."""
    return Rotation.from_euler("ZY", [lon, -90 - lat], degrees=True).as_matrix()


def save_dem(
    path, terrain=hills, *, ground=GROUND, crs=None, reach=900, post=5, change=None, tags=None, **profile
):
    """Posts in the ground's own metres, or in `crs`. `change` edits the array."""
    count = 2 * reach // post
    transform, crs = (
        rasterio.Affine(post, 0, -reach, 0, -post, reach),
        rasterio.CRS.from_user_input(crs or ground.crs),
    )
    if crs != ground.crs:
        west, south, east, north = rasterio.warp.transform_bounds(
            ground.crs, crs, -reach, -reach, reach, reach
        )
        east += 360 * (east < west)
        transform = rasterio.Affine((east - west) / count, 0, west, 0, (south - north) / count, north)
    x, y = transform * (np.mgrid[:count, :count][::-1] + 0.5)
    heights = terrain(
        *np.reshape(rasterio.warp.transform(crs, ground.crs, x.ravel(), y.ravel()), (2, count, count))
    )
    heights = change(heights) if change else heights
    path.parent.mkdir(parents=True, exist_ok=True)
    profile = {"driver": "GTiff", "dtype": "float32", "count": 1, "width": count, "height": count} | profile
    with rasterio.open(path, "w", crs=crs, transform=transform, **profile) as target:
        target.write(heights.astype(profile["dtype"]), 1)
        target.update_tags(**tags or {})
    return path


class Pinhole:
    def __init__(
        self, east=0, north=-400, height=1700, angles=(10, -62, 4), shape=(240, 320), focal=500, ground=GROUND
    ):
        self.ground, self.angles, self.shape, self.focal = ground, angles, shape, focal
        self.place = (*(round(float(v), 7) for v in ground.degrees(east, north)), height)
        self.centre = ecef(*self.place)
        self.turn = Rotation.from_euler("ZYX", angles, degrees=True)
        self.axes = ned(*self.place[:2]) @ self.turn.as_matrix()
        """Its columns are the line of sight, right and down."""

    def project(self, lat, lon, height):
        ahead, right, down = np.moveaxis((ecef(lat, lon, height) - self.centre) @ self.axes, -1, 0)
        return self.shape[0] / 2 + self.focal * down / ahead, self.shape[1] / 2 + self.focal * right / ahead

    def pixel(self, east, north, terrain=hills):
        return self.project(*self.ground.degrees(east, north), terrain(east, north))

    def metres(self, row, col, terrain=hills):
        """For gentle terrain, which hides nothing."""
        row, col = np.broadcast_arrays(row, col)
        rays = (
            np.stack([np.full(row.shape, self.focal), col - self.shape[1] / 2, row - self.shape[0] / 2], -1)
            @ self.axes.T
        )
        reach = np.zeros(row.shape)
        for _ in range(12):
            points = (self.centre + reach[..., None] * rays).reshape(-1, 3)
            lon, lat, height = np.reshape(
                rasterio.warp.transform("EPSG:4978", "EPSG:4979", *points.T), (3, *row.shape)
            )
            east, north = self.ground.metres(lat, lon)
            reach = reach + 0.9 * (height - terrain(east, north)) / (rays @ ned(*self.place[:2])[:, 2])
        return east, north

    def photograph(self, terrain=hills):
        rows, cols = (np.linspace(0, side, 41) for side in self.shape)
        places = self.metres(rows[:, None], cols, terrain)
        dense = (
            RectBivariateSpline(rows, cols, each)(*(np.arange(side) + 0.5 for side in self.shape))
            for each in places
        )
        return pattern(*dense).round().astype(np.uint8)

    def corners(self, terrain=hills):
        rows, cols = np.array(self.shape) - 0.5
        return np.column_stack(
            self.ground.degrees(*self.metres([0.5, 0.5, rows, rows], [0.5, cols, cols, 0.5], terrain))
        )

    def save(self, path, number=1, tres=None, terrain=hills, pixels=None, **options):
        pixels = self.photograph(terrain) if pixels is None else pixels
        options = options if "corners" in options else options | {"corners": self.corners(terrain)}
        return craft.save(
            path,
            craft.image(
                pixels, craft.tactical(number), tres=self.sensrb() if tres is None else tres, **options
            ),
        )

    def sensrb(self, module=7, *, earth_centred=False, feet=False, unit="DEG", **fields):
        (rows, cols), length = self.shape, 0.3048 if feet else 1
        place = self.centre / length if earth_centred else (*self.place[:2], self.place[2] / length)
        axes = self.axes if earth_centred else self.turn.as_matrix()
        angles = np.array(self.angles) * {"DEG": 1, "RAD": np.pi / 180, "SMC": 1 / 180}[unit]
        vectors = np.concatenate([axes[:, 1], -axes[:, 2], -axes[:, 0]])
        attitude = {
            7: {"ATTITUDE_EULER_ANGLES": "Y", **{f"SENSOR_ANGLE_{n}": f"{a:+.7f}"[:9] for n, a in enumerate(angles, 1)}},
            8: {"ATTITUDE_UNIT_VECTORS": "Y", **{name: f"{v:+.7f}" for name, v in zip(UNIT_VECTORS, vectors, strict=True)}},
            9: {"ATTITUDE_QUATERNION": "Y", **{f"ATTITUDE_Q{n}": f"{q:+.7f}" for n, q in enumerate(Rotation.from_matrix(axes).as_quat(), 1)}},
        }[module]  # fmt: skip
        values = {
            **dict.fromkeys(["GENERAL_DATA", "SENSOR_ARRAY_DATA", "IMAGE_FORMATION_DATA"], "Y"),
            "GEODETIC_TYPE": "GC"[earth_centred], "LENGTH_UNIT": "EE" if feet else "SI", "ANGULAR_UNIT": unit,
            **{f"{side}_{name}": n for side, n in (("ROW", rows), ("COLUMN", cols)) for name in ("DETECTORS", "COUNT", "SET")},
            "ROW_METRIC": rows / 100, "COLUMN_METRIC": cols / 100, "FOCAL_LENGTH": self.focal / 100,
            **{n: f"{v:+.7f}"[:size] for n, v, size in zip(("LATITUDE_OR_X", "LONGITUDE_OR_Y", "ALTITUDE_OR_Z"), place, (11, 12, 11), strict=True)},
        }  # fmt: skip
        return bytes(Tre.build("SENSRB", **values | attitude | fields))

    def _samples(self):
        """Latitudes, longitudes and heights all through the space that it sees, with their pixels."""
        east, north = self.metres(*np.meshgrid(*(np.linspace(-0.1, 1.1, 7) * side for side in self.shape)))
        lat, lon, height = np.broadcast_arrays(
            *self.ground.degrees(east, north), np.linspace(780, 1020, 5)[:, None, None]
        )
        return [values.ravel() for values in (lat, lon, height, *self.project(lat, lon, height))]

    def rpcs(self):
        """As rasterio takes it, with offsets that RPC00B cannot state."""
        lat, lon, height, row, col = self._samples()
        values = {"lat": lat, "long": lon, "height": height, "line": row - 0.5, "samp": col - 0.5}
        norms = {f"{name}_{part}": float(f(v)) for name, v in values.items() for part, f in (("off", np.mean), ("scale", lambda v: np.ptp(v) / 2))}  # fmt: skip
        unit = {name: (v - norms[f"{name}_off"]) / norms[f"{name}_scale"] for name, v in values.items()}
        terms = np.array(
            [unit["long"] ** int(a) * unit["lat"] ** int(b) * unit["height"] ** int(c) for a, b, c in _POWERS]
        ).T
        for name in ("line", "samp"):
            fit = np.linalg.lstsq(np.column_stack([terms, -unit[name][:, None] * terms[:, 1:4]]), unit[name])[
                0
            ].tolist()
            norms |= {f"{name}_num_coeff": fit[:20], f"{name}_den_coeff": [1, *fit[20:], *[0] * 16]}
        return rasterio.rpc.RPC(**norms)

    def rsm(self, domain="G", *, sections=1, grid=False):
        """Polynomials, or in the domains G and H a grid."""
        lat, lon, height, row, col = self._samples()
        origin, axes = (
            ecef(lat.mean(), lon.mean(), 900),
            ned(lat.mean(), lon.mean())[:, [1, 0, 2]] * (1, 1, -1),
        )

        def inside(lat, lon, height):
            if domain == "R":
                return (ecef(lat, lon, height) - origin) @ axes
            return np.stack([np.radians(lon % 360 if domain == "H" else lon), np.radians(lat), height], -1)

        def reals(names, values):
            return {name: f"{value:+.14E}" for name, value in zip(names, np.ravel(values), strict=True)}

        xyz = inside(lat, lon, height)
        frame = reals(["XUOR", "YUOR", "ZUOR", *(f"{e}U{o}R" for e in "XYZ" for o in "XYZ")], [origin, *axes])
        reference = reals(["GRPX", "GRPY", "GRPZ"], xyz.mean(axis=0))
        tres = [
            Tre.build("RSMIDA", GRNDD=domain, FULLR=self.shape[0], FULLC=self.shape[1], **frame, **reference)
        ]
        if grid:
            low, step = xyz.min(axis=0), np.ptp(xyz, axis=0) / (19, 19, 5)
            x, y, z = np.moveaxis(low + step * np.stack(np.mgrid[:20, :20, :6], -1), -1, 0)
            pixels = np.rint(
                1000 * (np.stack(self.project(np.degrees(y), np.degrees(x), z), -1) + 2000)
            ).astype(int)
            nodes = [
                [{"RCOORD": f"{r:07d}", "CCOORD": f"{c:07d}"} for r, c in pixels[:, :, k].reshape(-1, 2)]
                for k in range(6)
            ]
            sizes = {
                "TNUMRD": 7,
                "TNUMCD": 7,
                "FNUMRD": 3,
                "FNUMCD": 3,
                "REFROW": "-00002000",
                "REFCOL": "-00002000",
                "INTORD": "3",
            }
            steps = reals(["DELTAX", "DELTAY", "DELTAZ", "XIPLN1", "YIPLN1", "ZPLN1"], [step, low])
            planes = [{"NXPTS": 20, "NYPTS": 20, "NODES": each} for each in nodes]
            tres.append(
                Tre.build(
                    "RSMGGA", PLANES=planes, OFFSETS=[{"IXO": "0000", "IYO": "0000"}] * 5, **sizes, **steps
                )
            )
            return b"".join(map(bytes, tres))
        unit = (xyz - xyz.mean(axis=0)) / np.ptp(xyz, axis=0)
        terms = np.array(
            [
                unit[:, 0] ** i * unit[:, 1] ** j * unit[:, 2] ** k
                for k in range(2)
                for j in range(3)
                for i in range(3)
            ]
        ).T
        fits = [
            np.linalg.lstsq(np.column_stack([terms, -v[:, None] * terms[:, [1, 3, 9]]]), v)[0]
            for v in (row, col)
        ]
        for section in range(sections):
            # The sections differ only in their offsets, which a reader must take from the right one.
            fields = reals([f"{a}NRM{p}" for p in ("O", "SF") for a in "RCXYZ"], [[50 * section, 0, *xyz.mean(axis=0)], [1, 1, *np.ptp(xyz, axis=0)]])  # fmt: skip
            for axis, fit in zip("RC", fits, strict=True):
                below = np.zeros(18)
                below[[0, 1, 3, 9]] = 1, *fit[18:]
                for part, values in (
                    (f"{axis}N", fit[:18] - 50 * section * below * (axis == "R")),
                    (f"{axis}D", below),
                ):
                    fields |= {f"{part}PWRX": 2, f"{part}PWRY": 2, f"{part}PWRZ": 1}
                    fields[f"{part}_TERMS"] = [{f"{part}PCF": f"{v:+.14E}"} for v in values]
            tres.append(Tre.build("RSMPCA", RSN=section + 1, **fields))
        if sections > 1:
            rough = np.linalg.lstsq(np.column_stack([np.ones(len(xyz)), xyz]), np.column_stack([row, col]))[
                0
            ].T
            names = [
                axis + term
                for axis in "RC"
                for term in ("0", "X", "Y", "Z", "XX", "XY", "XZ", "YY", "YZ", "ZZ")
            ]
            sizes = reals(
                [*names, "RSSIZ", "CSSIZ"],
                [*np.pad(rough, ((0, 0), (0, 6))).ravel(), self.shape[0] / sections, self.shape[1]],
            )
            tres.append(Tre.build("RSMPIA", RNIS=sections, TNIS=sections, **sizes))
        return b"".join(map(bytes, tres))
