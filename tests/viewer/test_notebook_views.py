import numpy as np
import pytest
from matplotlib.figure import Figure

import mitoc
from tests.support.truth import Camera, gdal_read


def test_html_keeps_text_as_text(tmp_path):
    scene = mitoc.open(Camera().save(tmp_path / "a", "<script>_1", marking={"clas": "R"}))
    for subject in (scene, scene.looks[0], scene.volumes[0]):
        html = subject._repr_html_()
        assert ("<script>" in html, "&lt;script&gt;" in html, "RESTRICTED" in html) == (False, True, True)


def test_the_plot_puts_footprints_over_the_composite(flown):
    volume = mitoc.open(flown.scene).volumes[1]
    ax = mitoc.plot(volume, ax=Figure().subplots())
    values, east, north = gdal_read(volume.path, 0)
    assert np.abs(ax.images[0].get_array()[..., 0] - values[0].astype(int)).max() <= 1
    for component, path in zip(volume.components, ax.collections[0].get_paths(), strict=True):
        col, row = path.vertices[0] - 0.5
        place = (
            east[0, 0] + col * np.diff(east, axis=1).mean(),
            north[0, 0] + row * np.diff(north, axis=0).mean(),
        )
        assert place == pytest.approx(tuple(flown.cameras[component.image_id].metres(0, 0)), abs=0.05)
