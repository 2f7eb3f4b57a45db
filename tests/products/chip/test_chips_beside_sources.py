import pytest

import mitoc
from tests.support.foreign import around


def test_a_chip_beside_its_source_adds_no_frames(flown, tmp_path):
    [chip] = mitoc.chip(mitoc.open(flown.scene), around(40, 40), tmp_path / "chip.ntf")
    with pytest.warns(mitoc.MitocWarning, match="chip.ntf: is a chip of frames"):
        again = mitoc.chip(mitoc.open(flown.scene, chip), around(40, 40), tmp_path / "again.ntf")
        rebuilt = mitoc.build([flown.scene, chip], tmp_path / "rebuilt")
    assert len(mitoc.open(again).components) == len(mitoc.open(chip).components)
    assert {component.image_id for component in mitoc.open(rebuilt).components} == set(flown.cameras)


def test_a_chip_is_linked_only_to_what_it_was_cut_from(flown, tmp_path):
    [large] = mitoc.chip(mitoc.open(flown.scene), around(0, 0, 30), tmp_path / "large.ntf")
    [sibling] = mitoc.chip(mitoc.open(flown.scene), around(0, 0, 10), tmp_path / "sibling.ntf")
    [child] = mitoc.chip(mitoc.open(large), around(0, 0, 5), tmp_path / "child.ntf")
    volumes = mitoc.info(mitoc.open(large, sibling, child))["looks"][0]["volumes"]
    links = {(volume["path"], volume["chipped_from"]) for volume in volumes}
    assert links == {(str(large), None), (str(sibling), None), (str(child), str(large))}


@pytest.mark.parametrize("name", ["chip.png", "chip.TIF", "folder/"])
def test_a_name_that_promises_something_else_is_refused(flown, tmp_path, name):
    with pytest.raises(mitoc.UsageError, match=name):
        mitoc.chip(mitoc.open(flown.scene), around(0, 0), f"{tmp_path}/{name}")
