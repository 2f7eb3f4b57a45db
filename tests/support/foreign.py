"""A volume as another producer might write it."""

import numpy as np

from tests.support import craft
from tests.support.truth import GROUND, Camera

CAMERAS = [Camera(90 * n, 20 * n, heading=20 + 5 * n, keystone=0.03) for n in range(3)]
OVERVIEW = Camera(90, 20, heading=33, shape=(110, 130), pixel=4, keystone=0.05)


def volume(
    folder,
    *,
    cameras=CAMERAS,
    listed=None,
    form=None,
    names=None,
    apart=None,
    file=None,
    overview=None,
    **fields,
):
    """Writes volume.ntf, and a file for each frame.

    `names` are (root, the parts in the table, the images' IDs), with the composite last. With
    `apart`, the composite goes in composite.ntf, whose header gets those options.
    """
    ids = [*(craft.tactical(n + 1) for n in range(len(cameras))), craft.tactical(901, "C02")]
    root, parts, ids = names or (craft.ROOT, [image_id[18:] for image_id in ids], ids)
    rows = []
    for n, camera in enumerate(cameras):
        corners = camera.corners if listed is None else listed[n]
        offsets = np.floor(OVERVIEW.pixel(*GROUND.metres(*corners.T))).T.astype(int)
        rows.append((parts[n], None, form(corners) if form else corners, offsets if apart is None else None))
        camera.save(folder / f"frame{n}.ntf", ids[n])
    own = {"scene": root, "composite_id": parts[-1], "composite": "001" if apart is None else "000"}
    own |= {"flag": "0", "index_type": "0", "type": "000" if names else "001"}
    table = craft.mitoca(rows, OVERVIEW.corners, OVERVIEW.shape, **own | fields)
    composite = craft.image(
        OVERVIEW.photograph(), ids[-1], corners=OVERVIEW.corners, imag="/4", **overview or {}
    )
    craft.save(folder / "volume.ntf", *[composite] * (apart is None), tres=table, **file or {})
    if apart is not None:
        craft.save(folder / "composite.ntf", composite, **apart)
    return folder


def around(east, north, radius=20):
    ring = [
        GROUND.point(east + x * radius, north + y * radius)
        for x, y in [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    ]
    return {"type": "Polygon", "coordinates": [[(point["lon"], point["lat"]) for point in ring]]}
