import imagecodecs
import numpy as np
import pytest
import rasterio
from scipy.ndimage import binary_erosion

import mitoc
from mitoc.mosaic import regions
from tests.support import craft
from tests.support.truth import (
    GROUND,
    SHARED,
    Camera,
    Ground,
    flight,
    gdal_read,
    needs_shared,
    pattern,
    shift_from,
)


def made(source, path, **options):
    return mitoc.nitf.open(mitoc.composite(mitoc.open(source), path, **options)).images[0]


@pytest.mark.parametrize("suffix", [".ntf", ".tif"])
@pytest.mark.parametrize("dsr", [1, 1.5, 2, 3.5, 4, 7.3])
def test_the_composite_lies_where_gdal_says(flown, tmp_path, dsr, suffix):
    values, east, north = gdal_read(
        mitoc.composite(mitoc.open(flown.scene), tmp_path / f"c{suffix}", dsr=dsr)
    )
    assert (east[0, 1] - east[0, 0], north[0, 0] - north[1, 0]) == pytest.approx((dsr, dsr), rel=0.015)
    for margin, expected in ((0.2, True), (-0.2, False)):
        seen = np.any([camera.sees(east, north, margin) for camera in flown.cameras.values()], axis=0)
        assert (values.mask[0][seen == expected] != expected).all()
    inner = binary_erosion(~values.mask[0], iterations=2)
    assert shift_from(values[0], east, north, inner) < 0.03 * dsr
    assert np.abs(values[0] - pattern(east, north))[inner].max() < 2 + dsr / 2


@pytest.mark.parametrize("dsr", [2, 4, 8, 11])
@pytest.mark.parametrize("codec", ["C300.0", "C8N045"])
def test_reduced_decoding_does_not_move_the_picture(tmp_path, codec, dsr):
    def scenery(east, north):
        return pattern(east, north, 400)

    camera = Camera(heading=33, shape=(1021, 1203))
    pixels = camera.photograph(scenery)
    data = (
        imagecodecs.jpeg8_encode(pixels, level=95)
        if codec < "C8"
        else imagecodecs.jpeg2k_encode(pixels, codecformat="j2k")
    )
    source = camera.save(tmp_path / "a.ntf", pixels=pixels, ic=codec, data=data)
    values, east, north = gdal_read(mitoc.composite(mitoc.open(source), tmp_path / "c.ntf", dsr=dsr))
    assert (
        shift_from(values[0], east, north, binary_erosion(~values.mask[0], iterations=2), scenery)
        < 0.03 * dsr
    )


@pytest.mark.parametrize("place", [(-16.8, 179.9995), (89.9999, 0), (-89.998, 120), (0, 0)])
def test_composites_at_the_antimeridian_poles_and_equator(tmp_path, place):
    ground = Ground(*place)
    flight(tmp_path / "in", ground=ground)
    values, east, north = gdal_read(
        mitoc.composite(mitoc.open(tmp_path / "in"), tmp_path / "c.tif", dsr=3), ground=ground
    )
    assert max(values.shape) < 200
    assert shift_from(values[0], east, north, binary_erosion(~values.mask[0], iterations=2)) < 0.25


def test_a_mirrored_frame(tmp_path):
    source = Camera(heading=70, mirrored=True).save(tmp_path / "a.ntf")
    values, east, north = gdal_read(mitoc.composite(mitoc.open(source), tmp_path / "c.ntf", dsr=2))
    assert np.abs(values[0] - pattern(east, north))[binary_erosion(~values.mask[0])].max() < 2.5


@pytest.mark.parametrize("dsr", [1.9, 2, 3.5, 4, 9])
def test_a_checkerboard_does_not_alias(tmp_path, dsr):
    board = (np.indices((120, 160)).sum(axis=0) % 2 * 200 + 20).astype("u1")
    values = made(
        Camera(heading=17).save(tmp_path / "a.ntf", pixels=board), tmp_path / "c.ntf", dsr=dsr
    ).read()[0]
    assert np.abs(values[binary_erosion(values > 0, iterations=2)] - 120.0).max() <= 4


@pytest.mark.parametrize("lat", [0, 46.2])
def test_abutting_frames_come_through_unchanged(tmp_path, lat):
    whole = np.random.default_rng(1).integers(1, 255, (100, 100), "u1")
    step = np.array([-0.0001, round(0.0001 / np.cos(np.radians(lat)) * (0.9933 if lat == 0 else 0.9968), 6)])
    for n, (row, col) in enumerate([(0, 0), (0, 50), (50, 0), (50, 50)]):
        corners = (lat, 7) + (np.array([(0, 0), (0, 49), (49, 49), (49, 0)]) + (row, col)) * step  # noqa: RUF005
        craft.save(
            tmp_path / "in" / str(n),
            craft.image(whole[row : row + 50, col : col + 50], f"F{n}", corners=corners),
        )
    np.testing.assert_array_equal(made(tmp_path / "in", tmp_path / "c.ntf", dsr=1).read()[0], whole)


def test_true_zeros_are_not_voids_and_a_turned_frame_leaves_no_wedge(tmp_path):
    dark = Camera(heading=40, shape=(60, 60))
    Camera(shape=(200, 200)).save(tmp_path / "in" / "a", 1, pixels=np.full((200, 200), 250, "u1"))
    dark.save(tmp_path / "in" / "b", 2, pixels=np.zeros((60, 60), "u1"))
    values, east, north = gdal_read(
        mitoc.composite(mitoc.open(tmp_path / "in"), tmp_path / "c.ntf", dsr=2, blend="last")
    )
    assert not values.mask[0, 1:-1, 1:-1].any()
    assert set(values[0][dark.sees(east, north, 0.2)]) == {1}
    assert set(values[0][~dark.sees(east, north, -0.2)].compressed()) == {250}


@pytest.mark.parametrize(
    ("blend", "expected"),
    [("centre", [50, 150]), ("first", [50, 50]), ("last", [150, 150]), ("feather", [81, 119])],
)
def test_overlap_rules(tmp_path, blend, expected):
    for n, value in enumerate((50, 150)):
        Camera(80 * n).save(tmp_path / "in" / str(9 - n), n + 1, pixels=np.full((120, 160), value, "u1"))
    values, east, north = gdal_read(
        mitoc.composite(mitoc.open(tmp_path / "in"), tmp_path / "c.ntf", dsr=1, blend=blend)
    )
    found = [values[0].flat[np.hypot(east - x, north).argmin()] for x in (25, 55, -50, 130)]
    assert found == pytest.approx([*expected, 50, 150], abs=1 if blend == "feather" else 0)


@pytest.mark.parametrize("dsr", [1, 4])
def test_tiles_and_thread_counts_give_the_same_pixels(tmp_path, monkeypatch, dsr):
    for n in range(3):
        Camera(900 * n * dsr, 300 * n * dsr, heading=30 * n, shape=(400 * dsr, 500 * dsr)).save(
            tmp_path / "in" / str(n), n + 1
        )
    whole = made(tmp_path / "in", tmp_path / "a.ntf", dsr=dsr, jobs=1).read()
    np.testing.assert_array_equal(made(tmp_path / "in", tmp_path / "b.ntf", dsr=dsr, jobs=3).read(), whole)
    monkeypatch.setattr(regions, "_WHOLE_CANVAS_BYTES", 0)
    monkeypatch.setattr(regions, "TILE", 512)
    assert (
        np.abs(made(tmp_path / "in", tmp_path / "c.ntf", dsr=dsr).read() - whole.astype(int)) > 1
    ).mean() < 1e-5


def test_a_look_is_made_from_volume_composites_where_frames_are_absent(flown, tmp_path):
    scene = mitoc.open(f"{flown.scene}/*.ntf")
    values, east, north = gdal_read(mitoc.composite(scene, tmp_path / "c.ntf"))
    assert east[0, 1] - east[0, 0] == pytest.approx(4, rel=0.02)
    assert not values.mask[0][
        np.any([camera.sees(east, north, 5) for camera in flown.cameras.values()], axis=0)
    ].any()
    assert shift_from(values[0], east, north, binary_erosion(~values.mask[0], iterations=2)) < 0.25


def test_an_area_a_volume_and_the_largest_dsr(flown, tmp_path):
    scene = mitoc.open(flown.scene)
    area = mitoc.Area.circle(**GROUND.point(40, 60), radius=20)
    _, east, north = gdal_read(mitoc.composite(scene, tmp_path / "a.tif", area=area))
    assert (east.min(), east.max(), north.min(), north.max()) == pytest.approx(
        (20.5, 59.5, 40.5, 79.5), abs=0.6
    )
    assert (
        made(flown.scene, tmp_path / "v.ntf", volume=2, dsr=4).read().tobytes()
        == scene.volumes[1].composite.read().tobytes()
    )
    assert made(flown.scene, tmp_path / "x.ntf", dsr=9999.99).shape == (1, 2, 2)
    with pytest.raises(mitoc.UsageError):
        mitoc.composite(scene, tmp_path / "y.ntf", dsr=0.5)


def test_an_rpc_frame_is_warped_through_its_rpc(tmp_path):
    pixels = np.full((1000, 1000), 10, "u1")
    pixels[296:304, 696:704] = 250
    source = craft.save(
        tmp_path / "a.ntf", craft.image(pixels, "F1", tres=craft.rpc00b(46.2, 7.4, bend=0.04))
    )
    values, east, north = gdal_read(
        mitoc.composite(mitoc.open(source, height=300), tmp_path / "c.ntf", dsr=2)
    )
    with (
        rasterio.open(source) as frame,
        rasterio.transform.RPCTransformer(frame.rpcs, RPC_PIXEL_ERROR_THRESHOLD=1e-4) as gdal,
    ):
        lon, lat = gdal.xy(300, 700, zs=300, offset="ul")
    weight = np.clip(values[0].filled(0) - 10.0, 0, None)
    assert (np.average(east, weights=weight), np.average(north, weights=weight)) == pytest.approx(
        tuple(map(float, GROUND.metres(lat, lon))), abs=0.2
    )


def seam_step(path, scene):
    """The mean step in value across the lines where the nearest frame changes."""
    image = mitoc.nitf.open(path).images[0]
    values = image.read().astype(float)
    row, col = np.mgrid[: values.shape[1], : values.shape[2]] + 0.5
    lat, lon = mitoc.open(path).components[0].pixel_to_ground(row, col)
    hits = scene.locate_many(lat=lat, lon=lon)
    owner = np.full(row.size, -1)
    owner[hits.point[::-1]] = hits.component[::-1]
    owner = owner.reshape(row.shape)
    seam = (owner[:, 1:] != owner[:, :-1]) & (owner[:, 1:] >= 0) & (owner[:, :-1] >= 0)
    return np.abs(np.diff(values, axis=2))[:, seam].mean()


@needs_shared
def test_balance_halves_the_step_across_real_seams(tmp_path):
    scene = mitoc.open(SHARED / "flights" / "seneca")
    before, after = (
        seam_step(mitoc.composite(scene, tmp_path / f"{on}.ntf", dsr=8, balance=on), scene)
        for on in (False, True)
    )
    print(f"step across seams: {before:.2f} before, {after:.2f} after")
    assert after < before / 2


def test_balance_undoes_known_gains(tmp_path):
    for n, gain in enumerate((0.7, 1.0, 0.85)):
        camera = Camera(90 * n, heading=5 * n)
        camera.save(tmp_path / "in" / str(n), n + 1, pixels=(camera.photograph() * gain).round().astype("u1"))
    scene = mitoc.open(tmp_path / "in")
    spreads = []
    for on in (False, True):
        values, east, north = gdal_read(mitoc.composite(scene, tmp_path / f"{on}.ntf", dsr=2, balance=on))
        spreads.append((values[0] / pattern(east, north)).std())
    assert spreads[1] < spreads[0] / 2
