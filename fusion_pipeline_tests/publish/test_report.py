import csv
import json
import re
from html.parser import HTMLParser

import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.publish.exports import write_exports
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import (
    day,
    five_columns,
    run,
    site_toml,
    write_file,
    write_settings,
)

NAME = "=1+1 <img src=x onerror=alert(1)> & 'co'"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Its last week has the day on which the clocks go forward."""
    home = write_settings(tmp_path_factory.mktemp("home"), 23, site_toml(NAME) + site_toml("idle"))
    rows = five_columns(23)
    rows.loc[3, "y_actual"] = None
    write_file(home, "forecasts", rows, site=NAME)
    run(home)
    write_exports(home, Database(home.database_path))
    return home


def exported(home, name):
    return json.loads((home.exports / NAME / name).read_text("utf-8"))


def test_every_shape_holds_the_same_energy(home):
    own = exported(home, "forecast.json")
    emhass = exported(home, "emhass.json")
    evcc = exported(home, "evcc.json")
    eos = exported(home, "eos.json")
    assistant = exported(home, "home-assistant.json")
    totals_wh = [
        sum(emhass["pv_power_forecast"].values()),
        500 * sum(step["pv_estimate"] for step in assistant["detailedForecast"]),
        1000 * sum(hour["pv_estimate"] for hour in assistant["detailedHourly"]),
        1000 * pd.read_csv(home.exports / NAME / "hourly.csv")["forecast_kwh"].sum(),
    ]
    assert totals_wh == approx([1000 * sum(row["forecast_kwh"] for row in own["days"])] * 4)
    # These two give the power at each stamp, and a line between hourly stamps cuts the corners.
    assert [slot["value"] for slot in evcc] == eos["pvforecast_ac_power"]
    assert sum(eos["pvforecast_ac_power"]) == approx(totals_wh[0], rel=0.002)
    assert (own["stale_at"], own["remaining_today_kwh"]) == (f"{day(23)}T00:00:00+02:00", None)
    assert (eos["start_datetime"], len(evcc)) == (f"{day(16)}T00:00:00+01:00", 7 * 24 - 1)
    assert [slot["end"] for slot in evcc[:-1]] == [slot["start"] for slot in evcc[1:]]
    assert emhass["pv_power_forecast"].keys() == emhass["pv_power_forecast_p10"].keys()


def test_no_cell_is_a_formula_and_no_draft_is_left(home):
    for name in ("daily.csv", "hourly.csv"):
        with (home.exports / NAME / name).open(encoding="utf-8") as file:
            cells = [cell for row in csv.reader(file) for cell in row]
        assert f"'{NAME}" in cells
        assert [cell for cell in cells if cell.startswith(tuple("=+-@\t\r"))] == []
    assert list(home.exports.rglob(".*")) == []


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag not in ("script", "style"):
            self.text += data


def test_the_report_stands_alone_keeps_text_as_text_and_puts_trouble_first(fusion, home):
    assert fusion("report", "--home", home.path).out.strip() == str(home.report_path)
    page = Page(home.report_path)
    assert page.text.index("idle") < page.text.index(NAME)
    assert [tag for tag, attributes in page.tags if "src" in attributes] == []
    assert re.search(rf"{day(3)}\s*nothing was logged", page.text)
    charts = [json.loads(tag["data-chart"]) for _, tag in page.tags if "data-chart" in tag]
    traces = [trace for chart in charts for trace in chart["traces"]]
    [produced] = [trace for trace in traces if trace["name"] == "Produced"]
    assert produced["y"][2:4] == [five_columns(23)["y_actual"][2], None]


def test_one_site_s_report_and_a_fleet_s_overview(fusion, home, tmp_path):
    fusion("report", "--home", home.path, "--site", "idle", "--output", tmp_path / "x.html")
    assert NAME not in Page(tmp_path / "x.html").text
    assert "did you mean 'idle'" in fusion("report", "--home", home.path, "--site", "idel").err
    first_row = fusion("show", "--home", home.path).out.splitlines()[3]
    assert first_row.startswith("idle") and "unusable (no_data)" in first_row
