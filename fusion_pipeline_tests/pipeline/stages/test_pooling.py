"""Outside forecasts in a home's files, from their columns to the band, the hours and the report."""

import re
from copy import copy

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.pipeline.stages import forecast_uncertainty, forecasts
from fusion_pipeline.publish.report import render_report
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, five_columns, run, write_file, write_settings
from fusion_pipeline_tests.pipeline.stages.frames import Frames

DAYS = 120
SEASONED = slice(60, None)
_RANDOM = np.random.default_rng(4)
# Fusion's own two forecasts are off by about 1.5 kWh, and the outside one by a third of that.
ROWS = five_columns(DAYS).eval("y_actual = y_actual / 1.5")
ROWS[["y_ai", "y_gti"]] = ROWS[["y_actual"]].to_numpy() + _RANDOM.normal(0, 2, (DAYS, 2))
ROWS[["y_ai", "y_gti"]] = ROWS[["y_ai", "y_gti"]].clip(0.5)
GOOD_KWH = 1.3 * (ROWS["y_actual"] + _RANDOM.normal(0, 0.5, DAYS))
LAST_STAGES = [forecasts.STAGE, forecast_uncertainty.STAGE]


def frames_with(path, rows):
    home = write_settings(path, len(rows))
    write_file(home, "forecasts", rows)
    return Frames(home)


def error_kwh(frames):
    return (frames["forecasts"]["forecast_kwh"] - ROWS["y_actual"])[SEASONED].abs().mean()


def width_kwh(frames):
    return frames["forecast_uncertainty"].eval("p90_kwh - p10_kwh")[SEASONED].mean()


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return frames_with(tmp_path_factory.mktemp("alone"), ROWS)


@pytest.fixture(scope="module")
def with_good(tmp_path_factory):
    return frames_with(tmp_path_factory.mktemp("pooled"), ROWS.assign(y__good=GOOD_KWH))


def test_the_day_its_band_and_its_hours_follow_a_better_forecaster(alone, with_good):
    assert error_kwh(with_good) < 0.5 * error_kwh(alone)
    assert width_kwh(with_good) < 0.6 * width_kwh(alone)
    band = with_good["forecast_uncertainty"]
    assert 0.68 < ROWS["y_actual"].between(band["p10_kwh"], band["p90_kwh"])[SEASONED].mean() < 0.92
    hours_kwh = with_good["hourly_forecasts"].groupby("date")["forecast_kwh"].sum()
    assert hours_kwh.tolist() == approx(with_good["forecasts"]["forecast_kwh"].tolist())


def test_fusion_s_own_forecast_is_made_as_before(alone, with_good):
    pd.testing.assert_frame_equal(with_good["ai_forecasts"], alone["ai_forecasts"])
    own_kwh = with_good["forecasts"]["own_kwh"]
    assert own_kwh[SEASONED].tolist() == approx(alone["forecasts"]["forecast_kwh"][SEASONED])


def test_in_a_gap_the_band_is_as_wide_as_fusion_s_own(tmp_path, alone):
    is_gap = (ROWS.index >= 100) & (ROWS.index % 2 == 0)
    frames = frames_with(tmp_path, ROWS.assign(y__good=GOOD_KWH.mask(is_gap)))
    widths_kwh = frames["forecast_uncertainty"].eval("p90_kwh - p10_kwh")
    own_widths_kwh = alone["forecast_uncertainty"].eval("p90_kwh - p10_kwh")
    assert widths_kwh[is_gap].mean() == approx(own_widths_kwh[is_gap].mean(), rel=0.3)


def test_the_band_widens_by_the_forecasts_disagreement_and_not_by_the_pool_s_move(with_good):
    def last_band_kwh(**added_kwh):
        changed = copy(with_good)
        changed["forecasts"] = with_good["forecasts"].copy()
        changed["forecasts"].loc[DAYS - 1, list(added_kwh)] += list(added_kwh.values())
        changed.compute(Days(day(DAYS - 1), day(DAYS - 1)), [forecast_uncertainty.STAGE])
        return changed["forecast_uncertainty"][["p10_kwh", "p90_kwh"]].iloc[-1].tolist()

    p10_kwh, p90_kwh = last_band_kwh(disagreement_kwh=0)
    wide_p10_kwh, wide_p90_kwh = last_band_kwh(disagreement_kwh=2)
    assert wide_p10_kwh < p10_kwh < p90_kwh < wide_p90_kwh
    assert last_band_kwh(scaled_kwh=5, unpooled_kwh=5) == approx([p10_kwh, p90_kwh])


def test_a_day_rests_on_no_later_one_and_is_the_same_in_any_range(tmp_path, with_good):
    rows = ROWS.assign(y__good=GOOD_KWH)[:71].copy()
    rows.loc[70, "y_actual"] = 1
    frames = frames_with(tmp_path, rows)
    frames.compute(Days(day(69), day(70)), LAST_STAGES)
    for name in ("forecasts", "pooled_forecasts", "forecast_uncertainty"):
        pd.testing.assert_frame_equal(frames[name], with_good[name][:71], check_exact=True)


def test_outside_forecasts_alone_make_a_working_home(tmp_path, alone):
    useless_kwh = _RANDOM.permutation(ROWS["y_actual"])
    rows = ROWS[["date", "y_actual"]].assign(y__good=GOOD_KWH, y__useless=useless_kwh)
    frames = frames_with(tmp_path, rows)
    assert error_kwh(frames) < 0.6 * error_kwh(alone)
    assert width_kwh(frames) < width_kwh(alone)
    assert frames["forecasts"]["own_kwh"].isna().all()
    assert not frames["forecasts"]["flags"].str.contains("imputed").any()


def test_where_fusion_has_nothing_of_its_own_its_record_earns_it_no_weight(tmp_path):
    noisy_kwh = 1.3 * (ROWS["y_actual"] + np.random.default_rng(5).normal(0, 1.5, DAYS))
    rows = ROWS.assign(y__noisy=noisy_kwh.clip(0))[:70].copy()
    rows.loc[69, ["y_ai", "y_gti"]] = np.nan
    *_, usual_weight, weight = frames_with(tmp_path, rows)["pooled_forecasts"]["weight"]
    assert usual_weight < 0.7
    assert weight > 0.9


@pytest.mark.parametrize("absurd_kwh", [-1, 9000])
def test_an_impossible_number_is_set_aside_and_flagged(tmp_path, absurd_kwh):
    frames = frames_with(tmp_path, ROWS[:2].assign(y__a=[9, absurd_kwh], y__b=8))
    assert frames["pooled_forecasts"]["forecaster"].tolist() == ["y__a", "y__b", "y__b"]
    assert frames["gti_forecasts"]["impossible_inputs"].tolist() == ["", "y__a"]
    assert frames["forecasts"]["flags"].str.contains("impossible_input").tolist() == [False, True]


def test_the_report_shows_the_league_unfolded(tmp_path):
    home = write_settings(tmp_path, 20)
    write_file(home, "forecasts", ROWS[:20].assign(**{"y__My roof": ROWS["y_actual"]}))
    database = Database(None)
    run(home, database=database)
    unfolded, _ = render_report(home, database).page.split("How well the method does")
    league = unfolded[unfolded.index('id="league-roof"') :]
    assert league.index("my_roof") < league.index("Fusion<") < league.index("Fusion alone")
    assert "better by" in league
    weights = re.findall(r">(\d+)</td>\s*</tr>", league)
    assert sum(map(int, weights)) == 100 != int(weights[0])

    # The forecaster is right, so the pool raises the days on which Fusion's own was too low.
    results = read_results(home.config, database, Days(day(10), day(19)))
    assert results["by_outside_kwh"].corr(results["actual_kwh"] - results["ai_kwh"]) > 0.5
