"""RPC00B, rational polynomial coefficients: NGA.IP.0006, table 4.1.15-1."""

import numpy as np

from mitoc.errors import FormatError
from mitoc.geometry.rpc import RpcModel
from mitoc.nitf.fields import Layout, number, text
from mitoc.nitf.tre.sensor import Records, SensorTre

_AXES = {"LINE": 6, "SAMP": 5, "LAT": 8, "LONG": 9, "HEIGHT": 5}
_COEFFICIENTS = [
    f"{axis}_{part}_COEFF_{n}" for axis in ("LINE", "SAMP") for part in ("NUM", "DEN") for n in range(1, 21)
]

RPC00B = Layout(
    "RPC00B",
    number("SUCCESS", 1, default="1"),
    text("ERR_BIAS", 7, default="0000.00"),
    text("ERR_RAND", 7, default="0000.00"),
    *(
        number(f"{axis}_{part}", size, r"[+-]?[\d.]+")
        for part in ("OFF", "SCALE")
        for axis, size in _AXES.items()
    ),
    *(text(name, 12, default="+0.000000E+0") for name in _COEFFICIENTS),
)


def _model(records: Records) -> RpcModel | None:
    """None where SUCCESS disowns it."""
    record = records["RPC00B"][0]
    if record["SUCCESS"] == "0":
        return None
    values = []
    for name in [f"{axis}_{part}" for part in ("OFF", "SCALE") for axis in _AXES] + _COEFFICIENTS:
        value = record.number(name)
        if value is None or (value == 0 and name.endswith("SCALE")):
            raise FormatError(f"RPC00B: {name} is {record[name]!r}")
        values.append(value)
    numbers = np.array(values)
    return RpcModel(
        offset=numbers[:5],
        scale=numbers[5:10],
        coefficients=numbers[10:].reshape(4, 20),
        usual_height=numbers[4],
    )


SENSOR = SensorTre((RPC00B,), _model)
