import csv
import io

import numpy as np
import pytest

import mitoc
from mitoc.userfiles.angles import parse_angle

CLEAN = "name,lat,lon\nCafé,46.2,-7.4\nMill,-0.5,179.25\n"
SAME_POINTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Macintosh lines": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": 'name,lat,lon\nCafé,"46,2","-7,4"\nMill,"-0,5","179,25"'.encode(),
    "title and empty rows": (
        "sep=,\nSites by lat and lon, 2026\n\n,,\n" + CLEAN.replace("\n", "\n,,\n\n")
    ).encode(),
    "names": "LNG ; name; Latitude (deg)\n-7.4;Café;46.2\n179.25;Mill;-0.5".encode(),
    "spaces": "name lat long\nCafé   46.2  -7.4\nMill -0.5 179.25\n".encode(),
    "letters": "name;lat;lon\nCafé;46°12'00\"N;W 7 24\nMill;0.5 S;179:15:00E".encode("cp1252"),
}


@pytest.mark.filterwarnings("ignore:.*cp1252")
@pytest.mark.parametrize("form", SAME_POINTS)
def test_tables_as_people_save_them(tmp_path, form):
    (tmp_path / "p").write_bytes(SAME_POINTS[form])
    points = mitoc.read_points(tmp_path / "p")
    np.testing.assert_allclose([points.lat, points.lon], [[46.2, -0.5], [-7.4, 179.25]])
    assert (points.columns, points.rows) == (["name"], [["Café"], ["Mill"]])


@pytest.mark.parametrize(
    "text",
    ["-41.51", "\u221241,51", "41.51S", "s41.51°", "41°30'36\"S", "41º 30\u2032 36\u2033 South", "41d30m36sS", "-41d30m36s", "-41 30.6", "413036S", "41-30-36 S", "'-41.51", "\xa0-4.151e1"],
)  # fmt: skip
def test_angles_as_people_type_them(text):
    assert parse_angle(text, "latitude") == pytest.approx(-41.51)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n1,2\n46,2,7,4\n", "row 3: it has 4 cells.*decimal comma"),
        ("lat,lon\n\n120,45\n", "row 3: .*swapped"),
        ("lat,lon\n7.4E,46.2N\n", "row 2: .*swapped"),
        ("lat,lon\n-46 S,7\n", "row 2: .*ambiguous"),
        ("lat,lon\n46 61,7\n", "row 2: .*minutes"),
        ("lat;lon\n1.046,2;7\n", "row 2: .*not a number"),
        ("lat,lon\n4x,7\n", "row 2: .*not a number"),
        ("lat,lon\n46.2,7..4\n", "row 2: the longitude"),
        ('lat,lon,name\n1,2,"open\n3,4,b\n', "row 2: a quote"),
        ("lat,latitude,lon\n1,2,3\n", "more than one latitude"),
        ("46.2,7.4\n", "no header row"),
        ("", "no header row"),
    ],
)
def test_what_is_ambiguous_names_its_row(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(mitoc.FormatError, match=rf"p\.csv: .*{message}"):
        mitoc.read_points(tmp_path / "p.csv")


def test_another_code_page_is_warned_of_and_can_be_named(tmp_path):
    (tmp_path / "p").write_bytes("lat,lon,name\n1,2,Жук".encode("cp1251"))
    with pytest.warns(mitoc.MitocWarning, match="--encoding"):
        mitoc.read_points(tmp_path / "p")
    assert mitoc.read_points(tmp_path / "p", encoding="cp1251").rows == [["Жук"]]


def test_no_text_becomes_a_formula_and_swaps_get_a_hint(run, flown, tmp_path):
    cells = ["=1+1", "+cmd", "-2+3", "@x", "\t=y", "a;=z", "-12.5", "plain, text"]
    with (tmp_path / "p").open("w", newline="") as file:
        csv.writer(file).writerows(
            [["=name", "lat", "lon", "row"], *([cell, 46.2, 7.4, "mine"] for cell in cells)]
        )
    rows = list(
        csv.DictReader(io.StringIO(run("locate", flown.scene, "--points", tmp_path / "p", "--csv").stdout))
    )
    assert [row["'=name"] for row in rows] == [
        "'=1+1",
        "'+cmd",
        "'-2+3",
        "'@x",
        "'\\t=y",
        "a;'=z",
        "-12.5",
        "plain, text",
    ]
    assert (rows[0]["input_row"], float(rows[0]["row"])) == (
        "mine",
        pytest.approx(flown.cameras[rows[0]["image_id"]].pixel(0, 0)[0], abs=0.01),
    )
    (tmp_path / "p").write_text("lat,lon\n7.4,46.2")
    assert "swapped" in run("locate", flown.scene, "--points", tmp_path / "p").stderr
