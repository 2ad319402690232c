"""Longer leads and several weather models, on whole homes."""

import re
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import time_machine
from pytest import approx

from fusion_pipeline import backtest as replay
from fusion_pipeline.backtest import backtest
from fusion_pipeline.evaluation.league import league_table
from fusion_pipeline.evaluation.metrics import lead_scores, left_out_days, scored_days
from fusion_pipeline.forecast.leads import WEIGHT_PRIOR_DAYS, published_raw_weight
from fusion_pipeline_tests.homes import (
    five_columns,
    local,
    on_days,
    roof_history,
    run,
    shade_unlearned,
    site_toml,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.pipeline.stages.frames import Frames

DAYS = 100
WEATHER, LOG = roof_history(DAYS)
MIDNIGHTS = WEATHER["period_start"].dt.tz_convert("Europe/Brussels").dt.normalize()
NUMBERS = ["forecast_kwh", "lower_kwh", "upper_kwh"]


def issued(weather, lead_days):
    return weather.assign(issued_at=MIDNIGHTS - pd.Timedelta(days=lead_days - 1, hours=6))


def useless(weather):
    """Each day has the clearness of another."""
    clearness = weather["temp_air"].to_numpy() / 20
    other = np.random.default_rng(3).uniform(0.25, 1, DAYS)[MIDNIGHTS.factorize()[0]]
    return weather.assign(ghi=(weather["ghi"] * other / clearness).round(1))


def home_with(path, weather, days=DAYS, log=LOG, sites=None):
    home = write_settings(path, days, sites)
    write_file(home, "weather", weather.drop(columns="temp_air"))
    write_file(home, "production", log)
    return home


def forecasts(home):
    return Frames(home).joined("forecasts", "forecast_uncertainty")


def test_weather_that_is_always_old_has_the_band_of_its_own_errors(tmp_path):
    fresh = forecasts(home_with(tmp_path / "fresh", issued(WEATHER, 1), days=12))
    old = forecasts(home_with(tmp_path / "old", issued(WEATHER, 3), days=12))
    assert set(old["lead_days"]) == {3}
    # Only the first day's error is left out, since nothing was known of the usual lead then.
    for number in ("forecast_kwh", "forecast_kwh - lower_kwh", "upper_kwh - forecast_kwh"):
        assert old.eval(number)[1:].tolist() == approx(fresh.eval(number)[1:].tolist(), rel=0.03)


@shade_unlearned()
def test_each_lead_is_shrunk_and_widened_by_its_own_errors(tmp_path):
    """On the last three days, the newest weather is two, three and five days old."""
    is_last = on_days(WEATHER, DAYS - 3, DAYS)
    weather = pd.concat(
        [
            issued(WEATHER, 1)[~is_last],
            issued(useless(WEATHER), 2)[~on_days(WEATHER, DAYS - 2, DAYS)],
            issued(WEATHER, 3)[on_days(WEATHER, DAYS - 2)],
            issued(WEATHER, 5),
        ]
    )
    days = forecasts(home_with(tmp_path, weather))
    assert (days["boldness"][:-3] == 1).all()
    bad, unknown, good = days[-3:].itertuples()
    assert (bad.lead_days, unknown.lead_days, good.lead_days) == (2, 3, 5)

    prior_share = WEIGHT_PRIOR_DAYS / (WEIGHT_PRIOR_DAYS + DAYS - 3)
    assert bad.boldness == approx(prior_share, abs=0.1)
    # This roof is forecast better than the published ones.
    assert published_raw_weight(3, 1) < unknown.boldness < 0.97
    assert good.boldness > 1 - prior_share * (1 - published_raw_weight(5, 1))
    for row in (bad, unknown, good):
        shrunk_kwh = row.climate_kwh + row.boldness * (row.bold_kwh - row.climate_kwh)
        assert row.forecast_kwh == approx(shrunk_kwh)
    assert good.climate_kwh == approx(days["forecast_kwh"][-20:].median(), rel=0.25)
    assert good.p90_kwh - good.p10_kwh < 0.4 * (bad.p90_kwh - bad.p10_kwh)


def test_the_outlook_s_days_do_not_count_as_left_out_of_the_scores(tmp_path):
    log = LOG[on_days(LOG, 0, 4) & ~on_days(LOG, 2)]
    with time_machine.travel(local(5, "12:00"), tick=False):
        home = home_with(tmp_path, WEATHER, None, log, "horizon_days = 7\n" + site_toml())
        results = backtest(home)
    assert left_out_days(results, scored_days(results)) == {"no_data": 1}


def test_the_published_method_knows_no_lead(tmp_path):
    rows = five_columns(9).assign(y_actual=np.nan)
    kwh = {}
    with time_machine.travel(local(1, "12:00"), tick=False):
        for preset in ("", "[fusion]\npreset = 'paper'"):
            home = write_settings(tmp_path, None, "horizon_days = 7\n" + site_toml(), preset)
            write_file(home, "forecasts", rows)
            kwh[bool(preset)] = forecasts(home)["forecast_kwh"]
    assert kwh[True].tolist() == approx((0.7 * rows["y_ai"] + 0.3 * rows["y_gti"]).tolist())
    assert kwh[False][:3].tolist() == approx(kwh[True][:3].tolist())
    assert kwh[False][6:].std() < 0.6 * kwh[True][6:].std()


class TestTheBacktest:
    DAYS = 26
    TOMORROW = 21

    @pytest.fixture(scope="class")
    @classmethod
    def weather(cls):
        """Leads beyond the first exist for the last days only, which keeps the replay short."""
        late = WEATHER[on_days(WEATHER, cls.TOMORROW, cls.DAYS)]
        two_models = WEATHER.assign(ghi__other=useless(WEATHER)["ghi"].mask(on_days(WEATHER, 5)))
        older = [issued(useless(WEATHER), lead).loc[late.index] for lead in (2, 4)]
        return pd.concat([issued(two_models, 1), *older])

    @pytest.fixture(scope="class")
    @classmethod
    def home(cls, tmp_path_factory, weather):
        sites = "processes = 1\n" + site_toml()
        return home_with(tmp_path_factory.mktemp("leads"), weather, cls.DAYS, sites=sites)

    @pytest.fixture(scope="class")
    @classmethod
    def results(cls, home):
        return backtest(home)

    def test_a_replayed_lead_is_what_a_run_gave_at_the_time(self, tmp_path, weather, results):
        began_at = local(self.TOMORROW, "00:00")
        known = weather[weather["issued_at"] < began_at]
        log = LOG[on_days(LOG, 0, self.TOMORROW - 1)]
        # With the clock a day on, yesterday's log counts, as it does in a backtest.
        with time_machine.travel(began_at + timedelta(minutes=1), tick=False):
            home = home_with(tmp_path, known, self.DAYS, log, "horizon_days = 7\n" + site_toml())
            then = forecasts(home)
        for lead in (2, 4):
            number = self.TOMORROW + lead - 1
            replayed = results.loc[number, [f"lead_{lead}_{name}" for name in NUMBERS]]
            assert then["lead_days"][number] == lead
            assert replayed.tolist() == approx(then.loc[number, NUMBERS].tolist())

    def test_it_scores_each_lead_that_has_weather(self, results):
        by_lead = lead_scores(results, 0.95, 7)
        assert by_lead["days"].to_dict() == {1: self.DAYS - 1, 2: 5, 4: 5}
        days = results[self.TOMORROW :]
        error_kwh = (days["lead_4_forecast_kwh"] - days["actual_kwh"]).abs().mean()
        assert by_lead["mae_kwh"][4] == approx(error_kwh)
        # Climatology at a lead of 4 does not know the three days before.
        clearness = (results["actual_kwh"] / results["clear_sky_kwh"])[: self.DAYS - 4]
        climate_kwh = clearness.median() * results["clear_sky_kwh"].iloc[-1]
        assert results["lead_4_climate_kwh"].iloc[-1] == approx(climate_kwh)

    def test_it_scores_each_model_alone_on_the_same_days(self, tmp_path, results):
        by_source = league_table(results)
        assert set(by_source.index) == {"The files' ghi", "other", "Fusion"}
        assert set(by_source["days"]) == {self.DAYS - 2}
        alone = Frames(home_with(tmp_path, WEATHER, 3), up_to="gti_forecasts")["gti_forecasts"]
        assert results["source The files' ghi"][:3].tolist() == approx(alone["gti_kwh"].tolist())
        first, other = by_source["scaled_percent"][["The files' ghi", "other"]]
        assert first < 0.5 * other

    def test_the_learned_model_sees_through_a_useless_weather_model(self, results):
        days = results[self.TOMORROW :]
        errors_kwh = days[["ai_kwh", "gti_kwh"]].sub(days["actual_kwh"], axis="index")
        # Only the errors' spread counts, since the physics knows nothing of the shade.
        assert errors_kwh["ai_kwh"].std() < 0.5 * errors_kwh["gti_kwh"].std()

    def test_it_prints_both_tables_and_the_report_shows_the_sources(
        self, fusion, home, results, monkeypatch
    ):
        monkeypatch.setattr(replay, "backtest", lambda *_, **__: results.copy())
        out = fusion("backtest", "--home", home.path).out
        leads_table = out[out.index("by lead in days") :].splitlines()
        assert [line.split()[:2] for line in leads_table[3:6]] == [
            ["1", "25"],
            ["2", "5"],
            ["4", "5"],
        ]
        [cells] = [line.split() for line in out.splitlines() if line.startswith("other ")]

        run(home)
        assert fusion("report", "--home", home.path).status == 0
        page = home.report_path.read_text("utf-8")
        row = page[page.index("<th>other</th>") :]
        name, error, scaled, verdict = re.findall(r">([^<\n]+)<", row)[:4]
        day_count, words = verdict.removeprefix("Days: ").split("; ")
        assert [name, day_count, error, scaled, *words.split()] == cells
