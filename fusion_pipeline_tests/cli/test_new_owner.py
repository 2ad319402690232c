"""From `fusion init` and a vendor's export to tomorrow's forecast."""

import io
from datetime import timedelta

import pandas as pd
import pytest
import time_machine
from pytest import approx

from fusion_pipeline.config import Home
from fusion_pipeline.util.text import write_atomically
from fusion_pipeline_tests.homes import local, query, roof_history, write_file
from fusion_pipeline_tests.services import sunshine_w_m2

ZONE = "Europe/Brussels"
PLACE = ["--latitude", 50.9, "--longitude", 4.4, "--timezone", ZONE]
ARRAY = ["--kwp", 5, "--tilt", 35, "--azimuth", "S"]


def new_home(fusion, path, services, days):
    """With an Enphase export of a roof that gives 2 Wh for each Wh/m² that was forecast."""
    today = pd.Timestamp.now(ZONE).normalize()
    start = today.date() - timedelta(days)
    assert fusion("init", "--home", path, *PLACE, *ARRAY, "--start", start).status == 0
    with (path / "fusion.toml").open("a") as settings:
        settings.write(services.settings)
    hours = pd.date_range(pd.Timestamp(start, tz=ZONE), today, freq="h", inclusive="left")
    wh = 2 * sunshine_w_m2(hours.tz_convert("UTC") + pd.Timedelta("1h"))
    export = pd.DataFrame(
        {"Date/Time": hours.strftime("%m/%d/%Y %H:%M"), "Energy Produced (Wh)": wh.round()}
    )
    write_file(Home.load(path), "production", export, "report.csv")
    return Home.load(path), today.date() + timedelta(1)


@time_machine.travel(local(60, "21:00"))
def test_a_forecast_trained_on_the_owner_s_history(fusion, tmp_path, services, without_dagster):
    home, tomorrow = new_home(fusion, tmp_path, services, days=23)
    write_file(home, "production", "PK\x03\x04 cut off", "broken.xlsx")
    result = fusion("run", "--home", tmp_path)
    assert result.status == 0
    assert f"{tomorrow}" in result.out
    assert "broken.xlsx: not a readable xls or xlsx file" in result.err

    hours = pd.date_range(pd.Timestamp(tomorrow, tz=ZONE), periods=24, freq="h").tz_convert("UTC")
    [day] = query(
        home, f"FROM forecasts JOIN ai_forecasts USING (date) WHERE date = '{tomorrow}'"
    ).itertuples()
    assert day.source == "model"
    assert day.forecast_kwh == approx(2 * sunshine_w_m2(hours).sum() / 1000, rel=0.2)


def test_a_forecast_with_the_service_down(fusion, tmp_path, services, without_dagster):
    home, tomorrow = new_home(fusion, tmp_path, services, days=1)
    settings = tmp_path / "fusion.toml"
    settings.write_text(settings.read_text().replace("horizon_days = 7", "horizon_days = 1"))
    services.script = [(503, b"down")] * 9
    result = fusion("run", "--home", tmp_path)
    assert result.status == 0
    assert "Open-Meteo answered 503" in result.err
    [day] = query(home, f"FROM forecasts WHERE date = '{tomorrow}'").itertuples()
    assert day.forecast_kwh > 0
    assert "gti_imputed" in day.flags

    services.script = []
    assert "imputed" not in fusion("run", "--home", tmp_path).out


def test_init_asks_until_an_answer_is_valid(fusion, tmp_path, monkeypatch):
    answers = ["north", "50,9", "4.4", "Europe/Brusels", ZONE, "5", "35°", "south-west"]
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(answers) + "\n"))
    result = fusion("init", "--home", tmp_path, "--site", 'Oma\'s "Dach"')
    assert "did you mean 'Europe/Brussels'" in result.err
    site = Home.load(tmp_path).config.sites['Oma\'s "Dach"']
    assert (site.latitude, site.arrays[0].azimuth, site.weather) == (50.9, 225, "open-meteo")


@pytest.mark.parametrize(
    ("flags", "answers", "expected"),
    [
        ([], "5 35 S -1 4,6 perhaps Y", (4.6, True)),
        ([], "5 35 S  no", (None, None)),
        (["--inverter-kw", 3], "5 35 S yes", (3, True)),
        (["--curtailed"], "5 35 S 4 no", (4, True)),
        (ARRAY, "4 yes", (None, None)),
    ],
    ids=["answered", "passed_over", "limit_as_flag", "export_as_flag", "script"],
)
def test_init_asks_for_the_limits_of_a_roof_that_it_asks_for(
    fusion, tmp_path, monkeypatch, flags, answers, expected
):
    monkeypatch.setattr("sys.stdin", io.StringIO(answers.replace(" ", "\n") + "\n"))
    assert fusion("init", "--home", tmp_path, *PLACE, *flags).status == 0
    site = Home.load(tmp_path).config.sites["roof"]
    assert (site.inverter_kw, site.curtailed) == expected


@pytest.mark.parametrize(
    ("flags", "answers", "angles"),
    [
        ([], "5  SW", [(None, 225)]),
        ([], "5 95 35 ", [(35, None)]),
        (["--kwp", 5], "35 S", [(None, None)]),
        (["--kwp", 5, "--tilt", "", "--kwp", 3, "--tilt", 20], "S S", [(None, None), (20, None)]),
    ],
    ids=["no_tilt", "no_azimuth", "script", "two_faces"],
)
def test_init_leaves_unknown_angles_to_be_learned(
    fusion, tmp_path, monkeypatch, flags, answers, angles
):
    monkeypatch.setattr("sys.stdin", io.StringIO(answers.replace(" ", "\n") + "\n"))
    assert fusion("init", "--home", tmp_path, *PLACE, *flags).status == 0
    arrays = Home.load(tmp_path).config.sites["roof"].arrays
    assert [(array.tilt, array.azimuth) for array in arrays] == angles
    assert "is learned from the readings" in (tmp_path / "fusion.toml").read_text()


def test_init_copies_a_horizon_file_into_the_settings(fusion, tmp_path):
    file = tmp_path / "hills.hor"
    file.write_text("-180 0\n-50 0\n-50 30\n180 2.5")
    assert fusion("init", "--home", tmp_path, *PLACE, *ARRAY, "--horizon", file).status == 0
    file.unlink()
    horizon = Home.load(tmp_path).config.sites["roof"].horizon
    assert horizon == ((0, 0), (130, 0), (130.001, 30), (359.999, 2.5))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (PLACE, "--kwp is missing"),
        ([*PLACE, *ARRAY, "--kwp", 3], "once for each roof face"),
        ([*PLACE, "--kwp", 5, "--tilt", 35, "--azimuth", "up"], "--azimuth: 'up' is neither"),
        ([*PLACE, *ARRAY, "--horizon", "30"], "--horizon: a list of elevations needs"),
        ([*PLACE, *ARRAY, "--site", "../x"], "--site: "),
    ],
)
def test_init_writes_nothing_on_bad_input(fusion, tmp_path, monkeypatch, flags, message):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    result = fusion("init", "--home", tmp_path, *flags)
    assert result.status == 2
    assert message in result.err
    assert list(tmp_path.iterdir()) == []


def test_init_warns_of_likely_mistakes_and_never_overwrites(fusion, tmp_path):
    far_from_its_zone = ["--latitude", 50.9, "--longitude", -104, "--timezone", ZONE]
    facing_north = ["--kwp", 5, "--tilt", 35, "--azimuth", 0]
    flags = ["init", "--home", tmp_path, *far_from_its_zone, *facing_north]
    assert fusion(*flags).err.count("Warning") == 2
    assert "is a home already" in fusion(*flags).err


@pytest.mark.parametrize(("azimuth", "is_warned"), [("N", False), ("S", True)])
def test_south_of_the_equator_the_sun_is_in_the_north(fusion, tmp_path, azimuth, is_warned):
    sydney = ["--latitude", -33.9, "--longitude", 151.2, "--timezone", "Australia/Sydney"]
    result = fusion(
        "init", "--home", tmp_path, *sydney, "--kwp", 5, "--tilt", 35, "--azimuth", azimuth
    )
    assert (result.status, "faces away from the sun" in result.err) == (0, is_warned)


def test_inspect_shows_the_reading_and_stores_nothing(fusion, short_home):
    text = "Day,Roof\n10/03/2025,12000\n11/03/2025,0\n"
    log = write_file(short_home, "production", text, "portal.csv")
    before = sorted(short_home.path.rglob("*"))
    hints = ["--column", "roof", "--unit", "Wh", "--kind", "energy", "--date-order", "dmy"]
    assert fusion("inspect", log).status == 2
    assert "Roof (energy, Wh)" in fusion("inspect", log, *hints).out
    assert fusion("inspect", log, *hints, "--format", "csv", "--home", short_home.path).out == (
        "date,energy_kwh,is_usable,reason\n"
        "2025-03-10,12.000,true,\n"
        "2025-03-11,0.000,false,inverter_off\n"
    )
    assert sorted(short_home.path.rglob("*")) == before


def test_a_size_in_watts_is_named_and_so_is_a_log_that_contradicts_it(fusion, tmp_path):
    flags = [*PLACE, "--kwp", 5000, *ARRAY[2:]]
    [line] = fusion("init", "--home", tmp_path / "empty", *flags).err.splitlines()
    assert "if you meant watts, write kwp = 5 " in line

    inbox = tmp_path / "inbox" / "roof" / "production"
    write_atomically(inbox / "log.csv", roof_history(4)[1].to_csv(index=False))
    write_atomically(inbox / "notes.txt", "no log")
    result = fusion("init", "--home", tmp_path, *flags)
    assert (result.status, "The stated size is 5000 kWp, but" in result.err) == (0, True)
