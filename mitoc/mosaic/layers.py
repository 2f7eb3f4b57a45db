"""Choose the layers that show a scene's components."""

from collections.abc import Sequence

from mitoc.geometry.placements import Placements
from mitoc.mosaic.recipe import strays
from mitoc.mosaic.samples import Samples, display_bands
from mitoc.mosaic.warp import Layer
from mitoc.scene.frame import Frame
from mitoc.scene.groups import Group
from mitoc.scene.table import Entry, placements_of


def frame_layer(frame: Frame, bands: Sequence[int] | None) -> Layer:
    """A whole frame. A cube gives its display bands, and any other frame all of its bands."""
    if bands is None and frame.is_cube:
        bands = display_bands(frame.image)
    return Layer(frame.image, frame.image.window, Samples.of(frame.image, bands))


def near_together(components: list[Entry]) -> tuple[list[Entry], Placements]:
    """Those of these placed components that can share a picture, and their positions."""
    placements = placements_of(components)
    far = strays(placements, str) if components else {}
    kept = [index for index in range(len(components)) if index not in far]
    return [components[index] for index in kept], placements.take(kept)


def layers_for(
    components: Sequence[Entry], backdrops: Sequence[Group], bands: Sequence[int] | None
) -> tuple[list[Layer], Placements]:
    """Placed frames that are at hand, over the composites of `backdrops`."""
    layers = [frame_layer(component.need_frame(), bands) for component in components]
    placements = placements_of(components)
    grids = []
    for group in backdrops:
        if group.composite and group.grid:
            # Other producers leave their voids at 0 without declaring them.
            samples = Samples.of(group.composite, bands, zero_is_void=True)
            layers.append(Layer(group.composite, group.composite.window, samples, backdrop=True))
            grids.append(group.grid)
    return layers, Placements.joining([placements, Placements.of_grids(grids)])
