"""The piece that a chip takes from one frame."""

from mitoc.geometry.models import Window
from mitoc.nitf import position
from mitoc.nitf.cut import cut_blocks, cut_pixels
from mitoc.nitf.image import Image
from mitoc.nitf.sensors import full_image_map
from mitoc.nitf.tre import Tre
from mitoc.products.chip.hyperspectral import cut_companions
from mitoc.products.volumes.members import keep_position, member_of
from mitoc.products.volumes.options import ChipMode
from mitoc.products.volumes.plan import Member
from mitoc.scene.table import Entry


def piece_window(component: Entry, window: Window, mode: ChipMode) -> Window:
    """What a mode takes from a frame, given the smallest window that holds the area."""
    image = component.need_frame().image
    if mode is ChipMode.COMPONENT:
        return image.window
    return image.layout.whole_blocks(window) if mode is ChipMode.BLOCK else window


def piece_of(component: Entry, window: Window, mode: ChipMode, image_id: str, version: str) -> Member:
    if mode is ChipMode.COMPONENT:
        member = member_of(component, image_id, version)
    else:
        frame = component.need_frame()
        piece = (cut_blocks if mode is ChipMode.BLOCK else cut_pixels)(frame.image, window)
        piece = piece.replace(**position.igeolo_fields(component.model.corners(window)))
        _add_ichipb(piece, frame.image, window)
        images = (
            cut_companions(frame, piece, window, component.model)
            if frame.companions or frame.is_cube
            else [piece]
        )
        member = member_of(component, image_id, version, images, window)
    keep_position(member, component, listed=True)
    return member


def _add_ichipb(piece: Image, source: Image, window: Window) -> None:
    mapping = full_image_map(source)
    # Where the source has lost the way to its full image, the piece must not claim to know it.
    record = mapping.cut(window.shift(), window.rows, window.cols).record() if mapping else None
    tre = Tre("ICHIPB", bytes(record)) if record else Tre.build("ICHIPB", XFRM_FLAG=1)
    # It goes first, because it should never be the TRE that overflows.
    piece.tres = [tre, *(other for other in piece.tres if other.tag != "ICHIPB")]
