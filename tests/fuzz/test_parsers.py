from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz import targets

LIKELY = st.sampled_from(
    [b"0", b"9", b" ", b"-", b"\0", b"\xff", b"99999", b"00000", b"1", b"N", b"nan", b"1e99", b"."]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), LIKELY | st.binary(max_size=4), st.booleans()), min_size=1, max_size=4
)


def edited(data, edits, *, keep_length):
    for where, new, splice in edits:
        at = int(where * len(data))
        data = data[:at] + new + data[at + (len(new) if keep_length or not splice else 1) :]
    return data


@settings(max_examples=600)
@given(st.sampled_from(targets.file_seeds()), EDITS)
def test_only_our_own_errors_come_out_of_a_damaged_file(tmp_path_factory, seed, edits):
    targets.whole_file(edited(seed, edits, keep_length=True), tmp_path_factory.getbasetemp())


@settings(max_examples=1500)
@given(st.sampled_from(targets.parser_seeds()), EDITS)
def test_only_our_own_errors_come_out_of_tres_and_coordinates(tmp_path_factory, seed, edits):
    targets.small_parsers(
        seed[:1] + edited(seed[1:], edits, keep_length=False), tmp_path_factory.getbasetemp()
    )


@settings(max_examples=250)
@given(st.sampled_from(targets.sensor_seeds()), EDITS)
def test_only_our_own_errors_come_out_of_a_damaged_sensor_model(tmp_path_factory, seed, edits):
    targets.sensor_models(edited(seed, edits, keep_length=True), tmp_path_factory.getbasetemp())


@settings(max_examples=100)
@given(st.sampled_from(targets.ground_seeds()), EDITS)
def test_only_our_own_errors_come_out_of_a_damaged_stored_ground(tmp_path_factory, seed, edits):
    targets.whole_file(edited(seed, edits, keep_length=True), tmp_path_factory.getbasetemp())


@settings(max_examples=400)
@given(st.sampled_from(targets.photo_seeds()), EDITS)
def test_only_our_own_errors_come_out_of_a_photographs_tags(tmp_path_factory, seed, edits):
    targets.photo_tags(edited(seed, edits, keep_length=True), tmp_path_factory.getbasetemp())


@settings(max_examples=400)
@given(st.sampled_from(targets.camera_seeds()), EDITS)
def test_only_our_own_errors_come_out_of_camera_files(tmp_path_factory, seed, edits):
    targets.camera_files(edited(seed, edits, keep_length=False), tmp_path_factory.getbasetemp())
