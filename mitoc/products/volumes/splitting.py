"""A composite that is too large for one image segment, as several that are attached one below another."""

import numpy as np

from mitoc.geometry.models import Window
from mitoc.mosaic import recipe
from mitoc.nitf import position
from mitoc.nitf.cut import cut_blocks
from mitoc.nitf.image import Image
from mitoc.products.volumes.collage import MOST_OFFSET
from mitoc.products.volumes.plan import CompositePlan


def segments_of_composite(plan: CompositePlan) -> list[Image]:
    """They share one ID, and each has its own corners."""
    image = plan.image
    assert image
    if image.data.length <= recipe.MAX_SEGMENT_BYTES or image.layout.family != "raw":
        return [image]
    layout = image.layout
    blocks = max(
        1,
        min(
            recipe.MAX_SEGMENT_BYTES // (layout.across * (layout.block_bytes + 8)),
            MOST_OFFSET // layout.block_rows,
        ),
    )
    windows: list[Window] = image.window.tiles(blocks * layout.block_rows, layout.cols)
    if len(windows) > 1 and windows[-1].rows < 2 and blocks > 1:  # corners cannot place a single row
        windows = image.window.tiles((blocks - 1) * layout.block_rows, layout.cols)
    parts: list[Image] = []
    for window in windows:
        corners = np.round(plan.grid.model.corners(window), 6)
        part = cut_blocks(image, window).replace(**position.igeolo_fields(corners))
        part.tres = [
            position.blocka_for(corners, window.rows),
            *(tre for tre in image.tres if tre.tag != "BLOCKA" and not parts),
        ]
        parts.append(part)
    return parts
