import json

import jbpy
import pytest

import mitoc
from tests.support import craft
from tests.support.truth import SHARED, Camera, needs_shared


@pytest.fixture
def sample(tmp_path):
    tres = craft.acftb() + craft.tre("XYZZYA", "odd \x1b[2J")
    return Camera(shape=(8, 8)).save(tmp_path / "a.ntf", tres=tres, file={"texts": [craft.text(b"Hello")]})


def test_a_dump_has_the_fields_that_jbpy_reads(run, sample):
    dumped, theirs = json.loads(run("dump", sample, "--json").stdout), jbpy.Jbp()
    with open(sample, "rb") as file:
        theirs.load(file)
    image, text = dumped["segments"]
    for name in ("IID2", "IGEOLO", "IC", "IDATIM"):
        assert image["header"][name] == theirs["ImageSegments"][0]["subheader"][name].value
    assert (image["data_offset"], text["text"]) == (theirs["ImageSegments"][0]["Data"].get_offset(), "Hello")
    tres = {tre["tag"]: tre for tre in image["tres"]}
    assert (tres["ACFTB"]["fields"]["SENSOR_ID"], tres["XYZZYA"]["data"]) == ("CAM1", "odd \x1b[2J")
    tree = run("dump", sample).stdout
    assert ("TRE ACFTB" in tree, "\x1b" in tree, "| Hello" in tree) == (True, False, True)


def test_a_damaged_file_is_shown_as_far_as_it_goes(run, sample):
    whole, shown = sample.read_bytes(), 0
    for end in range(9, len(whole), 7):
        sample.write_bytes(whole[:end])
        dumped = mitoc.dump(sample)
        fields = len(dumped["header"]) + sum(len(segment["header"]) for segment in dumped["segments"])
        assert dumped["faults"] and fields >= shown
        shown = fields
    result = run("dump", sample, code=1)
    assert ("CAM1" in result.stdout, "text 1: should end at byte" in result.stderr) == (True, True)
    for at in range(9, len(whole), 3):
        sample.write_bytes(whole[:at] + b"-" + whole[at + 1 :])
        assert mitoc.dump(sample)["header"]["FHDR"] == "NITF"


@needs_shared
def test_every_public_sample_dumps_whole():
    for path in sorted((SHARED / "nitf-samples").rglob("*.n[ts]f")):
        dumped = mitoc.dump(path)
        assert (dumped["faults"], [s["kind"] for s in dumped["segments"]].count("image")) == (
            [],
            len(mitoc.nitf.open(path).images),
        ), path
