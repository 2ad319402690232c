import pytest

from fusion_pipeline.config import Home
from fusion_pipeline.util.errors import InputError

TABLE = """\
Our roofs

Site;Address;Latitude;Longitude;Time zone;Weather;kWp;Tilt;Azimuth
barn;Lane 1;50,9;4,4;Europe/Brussels;files;5;35;SW
barn;;;;;;2,5;10;90
house;Lane 2;51;4,4;Europe/Brussels;files;5;35;180
shed;Lane 3;51,1;4,4;Europe/London;files;4;20;S
Total;;;;;;16,5;;
"""


def sites_of(path, table):
    (path / "sites.csv").write_text(table, "utf-16")
    (path / "fusion.toml").write_text("start = 2025-03-10\nsites_file = 'sites.csv'")
    return Home.load(path).config.sites


def test_sites_come_from_a_table(tmp_path):
    sites = sites_of(tmp_path, TABLE)
    assert [(x.kwp, x.azimuth) for x in sites["barn"].arrays] == [(5, 225), (2.5, 90)]
    assert (list(sites), sites["shed"].latitude) == (["barn", "house", "shed"], 51.1)


def test_a_cell_may_name_several_statistics(tmp_path):
    table = (
        "site,latitude,longitude,timezone,kwp,tilt,azimuth,"
        "home_assistant_url,home_assistant_statistics\n"
        "barn,51,4,UTC,5,35,S,http://barn:8123,sensor.east sensor.west\n"
    )
    site = sites_of(tmp_path, table)["barn"]
    assert site.home_assistant_url == "http://barn:8123"
    assert site.home_assistant_statistics == ("sensor.east", "sensor.west")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (";51;", ";151;", "line 6: latitude: should be less"),
        ("barn;;;", "barn;;51;", "line 5: barn has another latitude"),
        ("barn;;;", "Barn;;;", "site 'Barn', line 5: latitude: is missing"),
        (";4;20", ";20.000;20", "one decimal mark"),
        ("Latitude", "Breite", "needs rows of site, latitude"),
        ("shed", "../shed", "no slashes"),
    ],
)
def test_a_fault_in_the_table_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        sites_of(tmp_path, TABLE.replace(old, new))


def test_a_row_may_date_its_array_and_say_that_the_site_is_curtailed(tmp_path):
    table = TABLE.replace("Azimuth\n", "Azimuth;Since;Until;Curtailed\n")
    barn = sites_of(tmp_path, table.replace(";10;90\n", ";10;90;2025-05-01;;true\n"))["barn"]
    assert [str(array.since) for array in barn.arrays] == ["None", "2025-05-01"]
    assert barn.curtailed
    with pytest.raises(InputError, match="line 5: since: write a date as 2025-01-31"):
        sites_of(tmp_path, table.replace(";10;90\n", ";10;90;1.5.2025\n"))
