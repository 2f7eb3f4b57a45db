"""Choose the layers that show a scene's components."""

from collections.abc import Sequence

from mitoc.geometry.placements import Placements
from mitoc.mosaic.plan import strays
from mitoc.mosaic.samples import Samples, display_bands
from mitoc.mosaic.warp import Layer
from mitoc.scene.component import Component, placements_of
from mitoc.scene.frame import Frame
from mitoc.scene.groups import Look, Volume


def frame_layer(frame: Frame, bands: Sequence[int] | None) -> Layer:
    """A whole frame. A cube gives its display bands, and any other frame all of its bands."""
    if bands is None and frame.is_cube:
        bands = display_bands(frame.image)
    return Layer(frame.image, frame.image.window, Samples.of(frame.image, bands))


def near_together(components: list[Component]) -> tuple[list[Component], Placements]:
    """Those of these placed components that can share a picture, and their positions."""
    placements = placements_of(components)
    far = strays(placements, [""] * len(components)) if components else {}
    kept = [index for index in range(len(components)) if index not in far]
    return [components[index] for index in kept], placements.take(kept)


def layers_for(
    components: Sequence[Component], backdrops: Sequence[Look | Volume], bands: Sequence[int] | None
) -> tuple[list[Layer], Placements]:
    """Placed frames that are at hand, over the composites of `backdrops`."""
    layers = [frame_layer(component._need_frame(), bands) for component in components]
    placements = placements_of(components)
    grids = []
    for group in backdrops:
        if group.composite and group._grid:
            # Other producers leave their voids at 0 without declaring them.
            samples = Samples.of(group.composite, bands, zero_is_void=True)
            layers.append(Layer(group.composite, group.composite.window, samples, backdrop=True))
            grids.append(group._grid)
    return layers, placements.joined(Placements.of_grids(grids))
