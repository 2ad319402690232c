"""The report, and the same days in `fusion show`."""

import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import time_machine
from pytest import approx

from fusion_pipeline import job
from fusion_pipeline.pipeline.live import run_live
from fusion_pipeline.publish.report import render_report
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import (
    day,
    five_columns,
    local,
    on_days,
    query,
    roof_history,
    run,
    site_toml,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.publish.made_up import LOG, MORNING, NAME, TODAY, WEATHER, exported
from fusion_pipeline_tests.publish.pages import chart_with, charts_in


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.text = ""
        self.html = path.read_text("utf-8")
        self.feed(self.html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag not in ("script", "style"):
            self.text += data


def test_the_report_stands_alone_keeps_text_as_text_and_puts_problems_first(fusion, closed_home):
    assert fusion("report", "--home", closed_home.path).out.strip() == str(closed_home.report_path)
    page = Page(closed_home.report_path)
    assert page.text.index("idle") < page.text.index(NAME)
    assert [tag for tag, attributes in page.tags if "src" in attributes] == []
    assert re.search(rf"{day(3)}\s*nothing was logged", page.text)
    produced = chart_with("Produced", page.html)["Produced"]
    assert produced[str(day(2))] == round(five_columns(23)["y_actual"][2], 1)
    assert str(day(3)) not in produced
    assert len(page.html) < 100_000


def test_one_site_s_report_and_a_fleet_s_overview(fusion, closed_home, tmp_path):
    fusion("report", "--home", closed_home.path, "--site", "idle", "--output", tmp_path / "x.html")
    assert NAME not in Page(tmp_path / "x.html").text
    assert (
        "did you mean 'idle'" in fusion("report", "--home", closed_home.path, "--site", "idel").err
    )
    first_row = fusion("show", "--home", closed_home.path).out.splitlines()[5]
    assert first_row.startswith("idle") and "Readings are missing" in first_row


def test_show_prints_a_closed_history_s_last_days_and_knows_when_they_are_old(
    fusion, closed_home, tmp_path
):
    home = write_settings(tmp_path, 23, site_toml(NAME))
    assert "no forecasts yet" in fusion("show", "--home", home.path).err
    shutil.copy(closed_home.database_path, home.database_path)
    result = fusion("show", "--home", home.path)
    rows = query(home, "FROM forecasts WHERE site != 'idle' ORDER BY date")
    last_row = result.out.strip().splitlines()[-1].split()
    assert last_row[1:3] == [str(day(22)), f"{rows['forecast_kwh'].iloc[-1]:.1f}"]
    assert "fallback_weights" in result.out
    assert result.err == ""

    write_settings(home.path, 23, site_toml(NAME, kwp=6))
    result = fusion("show", "--home", home.path)
    assert "out_of_date" in result.out
    assert "not up to date" in result.out.splitlines()[0]


def test_the_next_run_scores_the_live_forecast_for_dagster_and_the_report(home):
    remaining_kwh = exported(home, "forecast.json")["remaining_today_kwh"]
    afternoon = LOG[on_days(LOG, TODAY)][len(MORNING) :]
    error_percent = 100 * abs(remaining_kwh / afternoon["power_kw"].sum() - 1)
    write_file(home, "production", afternoon, "afternoon.csv")
    database = Database(home.database_path)
    [scoring] = [step for step in job.STEPS if step.name == "forecast_scores"]
    with time_machine.travel(local(TODAY + 1, "00:07"), tick=False):
        run(home)
        figures = scoring.run(home, database).figures
        home.report_path.write_text(render_report(home, database).page, "utf-8")
    assert figures["live_error_percent"] == approx(error_percent, abs=0.01)
    row = f"9\u201312 h 1 {error_percent:.1f} % {figures['day_ahead_error_percent']:.1f} %"
    assert row in Page(home.report_path).text


def test_show_and_the_report_lead_with_today(fusion, home):
    forecast = exported(home, "forecast.json")
    shown = fusion("show", "--home", home.path).out
    [produced_kwh] = re.findall(r"Today: (\S+) measured", shown)
    assert float(produced_kwh) == approx(forecast["produced_today_kwh"], abs=0.05)
    assert float(shown.splitlines()[3].split()[2]) == approx(
        forecast["days"][0]["forecast_kwh"], abs=0.05
    )

    fusion("report", "--home", home.path)
    page = Page(home.report_path)
    order = ["kWh measured until 11:00", "The coming days", "The roof's portrait", "Weights"]
    assert sorted(order, key=page.text.index) == order
    assert "estimated until" not in page.text + shown
    assert "Overcast" not in page.text.partition("kWh measured")[0]
    unfolded, _, folded = page.html.partition('<details id="method-roof">')
    assert "P10" not in unfolded
    assert "Weights and scale" in folded
    today = charts_in(page.html)[0]
    assert sum(today["Measured"].values()) / 4 == approx(forecast["produced_today_kwh"], abs=0.02)
    assert max(today["Measured"]) == min(today["Forecast"]) == "10:45"


def test_later_the_energy_since_the_last_reading_is_estimated_and_the_weather_is_the_newest(
    fusion, home
):
    gloom = WEATHER[on_days(WEATHER, TODAY)].eval("ghi = ghi / 10")
    write_file(home, "weather", gloom.assign(issued_at=local(TODAY, "12:00")), "newer.csv")
    with time_machine.travel(local(TODAY, "14:32"), tick=False):
        job.read_inbox(home, Database(home.database_path))
        run_live(home.config, Database(home.database_path))
        shown = fusion("show", "--home", home.path).out
        fusion("report", "--home", home.path)
    page = Page(home.report_path)
    measured_kwh = MORNING["power_kw"].sum()
    produced_kwh = query(home, "SELECT max(produced_kwh) FROM live_forecasts").squeeze()
    estimated_kwh = produced_kwh - measured_kwh
    for text in (shown, page.text.replace(" kWh", "")):
        [figures] = re.findall(r"(\S+) measured until 11:00,? (\S+) estimated until 14:32", text)
        assert list(map(float, figures)) == approx([measured_kwh, estimated_kwh], abs=0.05)
    assert max(charts_in(page.html)[0]["Estimated"]) == "14:15"
    assert "Overcast" in page.text.partition("kWh measured")[0]


def test_show_and_the_report_put_each_quantile_in_its_place_and_go_by_local_time(
    fusion, marked_home
):
    shown = fusion("show", "--home", marked_home.path).out
    assert shown.splitlines()[3].split()[2:9] == [
        "50.0",
        "10.0",
        "40.0",
        "90.0",
        "5.0",
        "to",
        "95.0",
    ]
    assert "22.0 measured until 11:00, 30.0 to come from 11:00." in shown
    assert "In all 50.0, likely 10.0 to 90.0." in shown

    fusion("report", "--home", marked_home.path)
    page = Page(marked_home.report_path)
    assert "50.0 kWh, likely 10.0 to 90.0" in page.text
    assert "30.0 kWh to come" in page.text
    # One range for today, and one for tomorrow.
    assert re.findall(r"[\d.]+ to [\d.]+", page.text) == ["10.0 to 90.0"] * 2
    for chart in charts_in(page.html)[:2]:
        assert list(chart["Likely range"])[::95] == ["00:00", "23:45"]
        assert (chart["Likely range"]["23:45"], chart["Forecast"]["23:45"]) == ([0.5, 3.5], 2)


def section_of(home):
    page = render_report(home, Database(home.database_path)).page
    _, _, section = page.partition("ALHM's coefficients")
    return section.partition("</section>")[0]


def test_the_report_shows_what_alhm_keeps_and_drops_and_only_for_alhm(tmp_path):
    days = 40
    home = write_settings(tmp_path, days, extra="[fusion]\nmodel = 'alhm'")
    weather, log = roof_history(days)
    day_of_hour, _ = pd.factorize(log["period_start"].dt.date)
    dust, noise = np.random.default_rng(0).uniform(0, 1, (2, days + 1))[:, day_of_hour]
    write_file(home, "weather", weather.assign(dust=dust, noise=noise))
    write_file(home, "production", log.assign(power_kw=log["power_kw"] * (1 - 0.35 * dust)))
    # A day with an external forecast needs no model, so only the last week's is fitted.
    write_file(home, "forecasts", five_columns(days - 1)[["date", "y_ai"]].assign(y_ai=5))
    run(home)

    section = section_of(home)
    rows = [re.sub(r"<.*?>", " ", row).split() for row in section.split("</tr>")[1:-1]]
    by_name = {row[0]: row[1:] for row in rows}
    assert by_name["noise"] == ["dropped"]
    verdict, estimate, lower, _, upper, in_use = by_name["dust"]
    assert verdict == "constant"
    assert float(lower) < float(estimate) < float(upper)
    assert -40 < float(in_use) < -10
    charts = charts_in(section)
    assert len(charts) == len(rows) - section.count("<th>dropped")
    dates = list(charts[0]["Estimate"])
    # The newest fit serves the last week, and skips the two days before that.
    assert dates[0] == str(day(0))
    assert dates[-1] >= str(day(days - 10))

    shutil.rmtree(home.path / "cache")
    assert "There is no fit to show" in section_of(home)
    assert section_of(write_settings(tmp_path, days)) == ""


@pytest.mark.parametrize(("weather", "is_credited"), [("open-meteo", True), ("files", False)])
def test_open_meteo_is_credited_where_its_weather_is_used(tmp_path, weather, is_credited):
    home = write_settings(tmp_path, 1, site_toml().replace('"files"', f'"{weather}"'))
    # In Home Assistant's sidebar, the link must leave the frame.
    link = '<a href="https://open-meteo.com/" target="_blank" rel="noreferrer">'
    credit = f"{link}Weather data by Open-Meteo.com</a>, under CC BY 4.0."
    assert (credit in render_report(home, Database(None)).page) == is_credited


def test_unlike_the_page_of_a_first_run_it_refreshes_once_a_minute_and_has_no_progress(tmp_path):
    page = render_report(write_settings(tmp_path, 1), Database(None)).page
    assert 'data-refresh-s="60"' in page
    assert "connect-src 'self'" in page
    assert "<!-- progress -->" not in page


def test_after_weeks_without_a_run_the_report_says_that_it_is_out_of_date(fusion, home):
    with time_machine.travel(local(TODAY + 30, "12:00")):
        assert fusion("report", "--home", home.path).status == 0
    assert "The forecast is out of date" in Page(home.report_path).text
    assert "Today" not in Page(home.report_path).text


def test_the_page_knows_when_it_turns_stale_unless_the_history_is_closed(fusion, home, closed_home):
    def stale_at(of_home):
        fusion("report", "--home", of_home.path)
        tags = Page(of_home.report_path).tags
        return [tag["data-stale-at"] for name, tag in tags if name == "div" and "hidden" in tag]

    assert stale_at(home) == [exported(home, "forecast.json")["stale_at"]]
    with time_machine.travel(local(60, "12:00")):
        assert stale_at(closed_home) == []
