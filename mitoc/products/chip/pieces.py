"""The piece that a chip takes from one frame."""

from mitoc.errors import UsageError
from mitoc.geometry.models import Window
from mitoc.nitf import position
from mitoc.nitf.cut import cut_blocks, cut_pixels
from mitoc.nitf.headers import NITF20
from mitoc.nitf.image import Image
from mitoc.nitf.joining import parts_of
from mitoc.nitf.sensors import full_image_map
from mitoc.nitf.tre import Tre
from mitoc.products.chip.companions import cut_described
from mitoc.products.chip.hyperspectral import cut_companions
from mitoc.products.volumes.members import keep_position, member_of
from mitoc.products.volumes.options import ChipMode, Options
from mitoc.products.volumes.plan import Member
from mitoc.scene.table import Entry


def piece_window(component: Entry, window: Window, mode: ChipMode) -> Window:
    """What a mode takes from a frame, given the smallest window that holds the area."""
    image = component.need_frame().image
    if mode is ChipMode.COMPONENT:
        return image.window
    return image.layout.whole_blocks(window) if mode is ChipMode.BLOCK and not parts_of(image) else window


def piece_of(component: Entry, window: Window, options: Options, image_id: str, version: str) -> Member:
    if options.mode is ChipMode.COMPONENT:
        member = member_of(component, image_id, version)
    else:
        frame, bands = component.need_frame(), options.keep_bands
        if bands and not all(1 <= band <= frame.image.layout.bands for band in bands):
            raise UsageError(
                f"{frame.image.place}: has bands 1 to {frame.image.layout.bands}, not {', '.join(map(str, bands))}"
            )
        piece = (
            cut_blocks(frame.image, window)
            if options.mode is ChipMode.BLOCK and not bands
            else cut_pixels(frame.image, window, bands)
        )
        corners, old = component.model.corners(window), NITF20 in (version, piece.version)
        profiled = frame.is_cube and not old
        piece = piece.replace(
            **position.decimal_igeolo_fields(corners)
            if profiled
            else position.finest_igeolo_fields(corners, NITF20 if old else version)
        )
        _add_ichipb(piece, frame.image, window)
        if frame.is_cube or frame.companion("PIX_LATLON"):
            images = cut_companions(frame, piece, window, component.model, bands)
        else:
            images = cut_described(frame, piece, window)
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
