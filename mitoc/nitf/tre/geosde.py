"""GRDPSB, ACCHZB and ACCVTB, which go with a location grid: NGA.IP.0006, tables 4.1.8-1, 4.1.1-1, 4.1.2-1."""

from mitoc.nitf.fields import Item, Layout, Repeat, When, number, text

GRDPSB = Layout(
    "GRDPSB",
    number("NUM_GRDS", 2),
    Repeat(
        "GRIDS",
        "NUM_GRDS",
        text("ZVL", 10),
        text("BAD", 10, default="PIX_LATLON"),
        number("LOD", 12, r"[\d.]+", "1"),
        number("LAD", 12, r"[\d.]+", "1"),
        number("LSO", 11),
        number("PSO", 11),
    ),
)


def _accuracy(tag: str, count: str, axis: str) -> Layout:
    def measure(name: str) -> list[Item]:
        return [text(f"UNI{name}", 3), When(lambda v: v[f"UNI{name}"].strip(), number(name, 5))]

    points = Repeat("POINTS", "NUM_PTS", text("LON", 15), text("LAT", 15))
    regions = Repeat(
        "REGIONS", count, *measure(f"AA{axis}"), *measure(f"AP{axis}"), number("NUM_PTS", 3), points
    )
    return Layout(tag, number(count, 2), regions)


ACCHZB = _accuracy("ACCHZB", "NUM_ACHZ", "H")
ACCVTB = _accuracy("ACCVTB", "NUM_ACVT", "V")
