"""SENSRB, as far as its point sets: NGA.IP.0006, table 4.1.24-1.

A chip changes only module 11, so the other modules are kept as blocks of bytes.
"""

from mitoc.nitf.fields import Item, Layout, Repeat, When, binary, number, text, whole


def _module(flag: str, size: int, *more: Item) -> list[Item]:
    return [
        text(flag, 1, "[YN]", "N"),
        When(lambda v: v[flag] == b"Y", binary(f"{flag}_FIELDS", size), *more),
    ]


SENSRB_HEAD = Layout(
    "SENSRB",
    *_module("GENERAL_DATA", 203),
    *_module("SENSOR_ARRAY_DATA", 77),
    *_module("SENSOR_CALIBRATION_DATA", 121),
    *_module(
        "IMAGE_FORMATION_DATA",
        86,
        number("TRANSFORM_PARAMS", 1),
        binary("TRANSFORM_PARAM", lambda v: 12 * whole(v, "TRANSFORM_PARAMS")),
    ),
    binary("REFERENCE_AND_POSITION", 86),
    *_module("ATTITUDE_EULER_ANGLES", 59),
    *_module("ATTITUDE_UNIT_VECTORS", 90),
    *_module("ATTITUDE_QUATERNION", 40),
    *_module("SENSOR_VELOCITY_DATA", 27),
    number("POINT_SET_DATA", 2),
    Repeat(
        "POINT_SETS",
        "POINT_SET_DATA",
        text("POINT_SET_TYPE", 25),
        number("POINT_COUNT", 3),
        Repeat(
            "POINTS",
            "POINT_COUNT",
            number("P_ROW", 8),
            number("P_COLUMN", 8),
            text("P_LATITUDE", 10),
            text("P_LONGITUDE", 11),
            text("P_ELEVATION", 6, default="-" * 6),
            text("P_RANGE", 8, default="-" * 8),
        ),
    ),
)
