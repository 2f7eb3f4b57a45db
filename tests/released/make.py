"""How the samples beside this file were made. Run it with a release on the path, and never again for that release.

PYTHONPATH=RELEASE_CHECKOUT python tests/released/make.py tests/released/COMMIT
"""

import json
import os
import shutil
import sys
from pathlib import Path

import rasterio

import mitoc
from tests.support import craft
from tests.support.truth import GROUND, Camera

POINTS = [GROUND.point(east, north) for east, north in [(0, 0), (21, 9), (44, -3), (58, 20), (500, 0)]]
KEYS = ("scene_id", "look", "volume", "image_id", "segment", "row", "col", "model", "full_row", "full_col", "marking")  # fmt: skip


def hits(sources, points):
    scene = mitoc.open(sources)
    found = [[hit.to_dict() for hit in scene.locate(**point)] for point in points]
    return {
        "sources": sources,
        "points": points,
        "hits": [[{k: h[k] for k in KEYS} for h in at] for at in found],
    }


def main(folder):
    folder.mkdir(parents=True)
    os.chdir(folder)
    for number in range(4):
        camera = Camera(
            20 * number, 5 * number, heading=20 + 9 * number, shape=(24, 32), pixel=1.5, keystone=0.03
        )
        sensor = craft.acftb("CAM1" if number < 3 else "CAM2")
        camera.save(Path("in", f"{number}.ntf"), number + 1, tres=sensor, marking={"ctlh": "FO"})
    for kind in "ABCDE":
        mitoc.build("in", f"type-{kind}", type=kind, dsr=4, max_components=2)
    curved = craft.image(
        Camera(shape=(40, 40)).photograph(),
        craft.tactical(8, root="15MAR26A10100043ZZ"),
        tres=craft.rpc00b(46.2, 7.4, 40, 0.0004),
    )
    craft.save(Path("in-rpc", "0.ntf"), curved)
    mitoc.build("in-rpc", "rpc", type="E", dsr=2)
    near = [GROUND.point(0.02, 0.03), GROUND.point(-0.1, 0.05)]
    [again] = mitoc.chip(mitoc.open("type-C"), mitoc.Area.circle(**POINTS[1], radius=8), "chip.ntf")
    areas = [mitoc.Area.circle(**point, radius=3) for point in POINTS[:3]]
    mitoc.chip(mitoc.open("type-C"), areas, "each/site.ntf", each=True, composite=False)
    grid = rasterio.Affine(0.02, 0.004, -0.7, 0.004, -0.02, 0.5)
    with rasterio.open("fine.tif", "w", "GTiff", 60, 60, 1, GROUND.crs, grid, "uint8") as tiff:
        tiff.write(Camera(shape=(60, 60)).photograph(), 1)
    mitoc.chip(
        mitoc.open(mitoc.build("fine.tif", "scratch")),
        mitoc.Area.circle(**near[0], radius=0.2),
        "mtcgeo-chip.ntf",
    )
    assert mitoc.nitf.open("mtcgeo-chip.ntf").tre("MTCGEO")
    mitoc.Library("library.db").add("type-C")
    cases = [hits([f"type-{kind}"], POINTS) for kind in "ABCDE"]
    cases += [hits(["type-D", "type-A"], POINTS), hits(["rpc"], POINTS), hits([str(again)], POINTS)]
    cases += [hits(["library.db"], POINTS), hits(["mtcgeo-chip.ntf"], near)]
    for name in ("in", "in-rpc", "scratch"):
        shutil.rmtree(name)
    os.unlink("fine.tif")
    Path("hits.json").write_text("[\n" + ",\n".join(map(json.dumps, cases)) + "\n]\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
