import json

import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.util.errors import InputError
from fusion_pipeline_tests.homes import BRUSSELS, make_site, site_toml, write_settings

# North, east, south and west all differ, so that a turned or mirrored horizon shows.
HORIZON = ((0, 1), (90, 20.5), (180, 30), (270, 4))
FROM_SOUTH = [(-180, 1), (-90, 20.5), (0, 30), (90, 4)]
PVGIS_BASIC = "".join(f"{a}\t\t{h}\t\t{a}\t\t0.0\t\t{a}\t\t9.0\r\n" for a, h in FROM_SOUTH)
PVGIS_CSV = (
    "Latitude (deg.): 50.900\r\nLongitude (deg.): 4.400\r\n\r\n"
    "A\t\tH_hor\t\tA_sun(w)\t\tH_sun(w)\t\tA_sun(s)\t\tH_sun(s)\r\n"
    f"{PVGIS_BASIC}\r\nA: Azimuth (0 = S, 90 = W, -90 = E) (degree)\r\n\r\nPVGIS, 2001-2026"
)
PVGIS_JSON = json.dumps(
    {"outputs": {"horizon_profile": [{"A": a, "H_hor": h} for a, h in FROM_SOUTH]}}
)
HOR = "# Made up\n-180 1\n -90 20.5\n   0 30\n  90 4\n"


def horizon_in(path, text, latitude=50.9):
    (path / "hills.txt").write_bytes(text.encode())
    place = BRUSSELS | {"horizon": "hills.txt", "latitude": latitude}
    return write_settings(path, 1, site_toml(place=place)).config.sites["roof"].horizon


@pytest.mark.parametrize(
    "text",
    [
        PVGIS_CSV,
        PVGIS_CSV.replace("\t", ";").replace(".", ","),
        PVGIS_BASIC,
        PVGIS_JSON,
        HOR,
        "1\n20.5\n30\n4\n",
        "1\n20,5\n30\n4\n",
        "1,20.5,30,4",
        "0\t1\n90\t20.5 # the oak\n180\t30\n270\t4",
        "azimuth, elevation\n0, 1\n90, 20.5\n\n180, 30\n270, 4",
        '\ufeff"Azimut";"Höhe"\n0;1;\n90°;"20,5";\n180;30;\n270;4;\n;;',
        json.dumps(HORIZON),
    ],
)
def test_each_form_of_file_gives_compass_bearings(tmp_path, text):
    assert horizon_in(tmp_path, text) == HORIZON


def test_south_of_the_equator_only_pvgis_is_known_to_count_from_the_south(tmp_path):
    for text in (PVGIS_CSV, PVGIS_BASIC, PVGIS_JSON):
        assert horizon_in(tmp_path, text, latitude=-34) == HORIZON
    with pytest.raises(InputError, match="south of the equator"):
        horizon_in(tmp_path, HOR, latitude=-34)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("60 0\n90 20\n120 0", "its first column does not show where azimuth 0 is"),
        ("-0,5\n20,5\n30,0\n4,0", "its first column does not show"),
        ("-90 5\n0 5\n270 5", "line 1: azimuth -90 is no compass bearing"),
        ("a,e\n0,5\n200,95", "line 3: elevation 95 is beyond 90"),
        ("0;5\n90;\n270;5", "line 2: has 1 numbers, where line 1 has 2"),
        ("0 5\neast 9\n270 5", "line 2: 'east' is not a number"),
        ("#N/A\n1\n2\n3\n4", "line 1: '#N/A' is not a number"),
        ("1,2,,3,4", "line 1: '' is not a number"),
        ("0,-180,5\n270,90,5", "line 1: has 3 numbers; keep only"),
        ("azimuth,elevation", "has no lines"),
        ('{"outputs": {}}', "lacks the `horizon_profile`"),
        (PVGIS_JSON[:-3], "not valid JSON"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"sites.roof.horizon: .*hills.txt: {message}"):
        horizon_in(tmp_path, text)


@pytest.mark.parametrize(
    "value",
    [HORIZON[2:] + HORIZON[:2], [1, 20.5, 30, 4], "1, 20.5, 30, 4", "1 20.5 30 4", "[1,20.5,30,4]"],
)
def test_the_key_takes_pairs_in_any_order_or_elevations(value):
    assert make_site(horizon=value).horizon == HORIZON


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (7, "give pairs such as"),
        ([60, 20], "needs at least 4"),
        ("0,0 60,20 80,0", "item 2: '0 60' is not a number"),
        ([0, 0, 130, 30], "item 3: elevation 130 is beyond 90"),
        ([[0, 0], [90]], "item 2: .90. is not a pair"),
        ([[-90, 5]], "azimuth -90 is no compass bearing"),
        ([[90, float("nan")]], "nan is not a number"),
    ],
)
def test_a_fault_in_the_key_is_named(value, message):
    with pytest.raises(ValueError, match=message):
        make_site(horizon=value)


@pytest.mark.parametrize("direction", [1, -1], ids=["clockwise", "anticlockwise"])
def test_vertical_edges_outlast_periodic_interpolation(direction):
    pairs = [[0, 9], [0, -2], [100, -2], [100, 40], [200, 40], [200, 5], [360, 5], [360, 20]]
    horizon = make_site(horizon=pairs[::direction]).horizon
    azimuths, elevations = zip(*horizon, strict=True)
    assert (np.diff(azimuths) > 0).all()
    assert azimuths[-1] < 360
    sampled = np.interp([1, 99, 101, 199, 201, 359], azimuths, elevations, period=360)
    assert sampled == approx([0, 0, 40, 40, 5, 5])
    assert make_site(horizon=horizon).horizon == horizon
