import numpy as np
import pandas as pd
from pytest import approx

from fusion_pipeline.forecast.leads import LeadHistory
from fusion_pipeline.pipeline.stages.shared.leads import LeadRecord
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, make_site, run_in_memory, write_file, write_settings


def test_a_past_forecast_follows_older_physics_as_far_as_the_forecasts_follow_physics():
    physics_kwh = np.full((4, 7), np.nan)
    physics_kwh[:3, 0] = [10, 20, 30]
    physics_kwh[:2, 2] = [18, 14]
    own = LeadHistory(np.arange(4.0), np.array([9, 14, 19, 7.0]), np.ones(4), np.full(4, 40.0))
    record = LeadRecord(np.arange(4), own, np.array([1, 1, 1, 3]), physics_kwh)
    past = record.before(day=4, lead_days=3)
    assert past.actual_kwh.tolist() == [0, 1, 3]
    assert past.bold_kwh.tolist() == approx([9 + 4, 14 - 3, 7])
    assert record.before(day=3, lead_days=3).actual_kwh.tolist() == [0, 1]


def test_a_typical_day_knows_the_season_that_followed_a_year_ago(tmp_path):
    """The last 60 days alone have a median of 0.3."""
    home = write_settings(tmp_path, 366)
    hours = solar_hours(make_site(), Days(day(0), day(365)))
    clear_kwh = hours.groupby("date")["clear_sky_kwh"].sum()
    clearness = pd.Series(np.nan, clear_kwh.index)
    clearness.iloc[:30] = 0.8
    clearness.iloc[-61:-1] = np.repeat([0.3, 0.5, 0.8], [31, 9, 20])
    kwh = clearness * clear_kwh
    rows = pd.DataFrame({"y_ai": kwh, "y_gti": kwh, "y_actual": kwh}).dropna()
    write_file(home, "forecasts", rows.reset_index())
    climate_kwh = run_in_memory(home)["forecasts"]["climate_kwh"]
    assert (climate_kwh / clear_kwh.to_numpy()).iloc[-1] == approx(0.8)
