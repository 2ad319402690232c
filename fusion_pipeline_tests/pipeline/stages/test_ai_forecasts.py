import numpy as np
import pytest

from fusion_pipeline.forecast.walk_forward import retraining_phase
from fusion_pipeline_tests.homes import (
    day,
    five_columns,
    make_home,
    make_site,
    roof_history,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.pipeline.stages.frames import Frames


@pytest.mark.parametrize("resolution", ["hourly", "daily"])
def test_the_ai_starts_from_the_physics_and_then_learns_the_shade(tmp_path, resolution):
    home = make_home(tmp_path, 49)
    if resolution == "daily":
        log = roof_history(49)[1]
        dates = log["period_start"].dt.tz_convert("Europe/Brussels").dt.date.rename("date")
        write_file(
            home, "production", log["power_kw"].groupby(dates).sum().reset_index(name="energy_kwh")
        )
    tables = Frames(home, up_to="ai_forecasts")
    ai, gti_kwh = tables["ai_forecasts"], tables["gti_forecasts"]["gti_kwh"]
    actual_kwh = tables["daily_production"]["energy_kwh"]
    assert ai["ai_kwh"][:14].tolist() == gti_kwh[:14].tolist()
    assert not ai["is_imputed"].any()
    assert (ai["fitted_on"] <= ai["date"])[21:].all()
    unshaded_kwh = gti_kwh + tables["gti_forecasts"]["shade_kwh"]
    ai_error_kwh = (ai["ai_kwh"] - actual_kwh)[28:].abs().mean()
    assert ai_error_kwh < 0.6 * (unshaded_kwh - actual_kwh)[28:].abs().mean()


def test_external_forecasts_take_precedence_day_by_day(short_home):
    own = Frames(short_home, up_to="ai_forecasts")["gti_forecasts"]["gti_kwh"]
    write_file(short_home, "forecasts", f"date,y_ai,y_gti\n{day(1)},11,\n{day(2)},12,22\n", "a.csv")
    write_file(short_home, "forecasts", f"date,y_ai\n{day(2)},13\n", "b.csv")
    tables = Frames(short_home, up_to="ai_forecasts")
    assert tables["ai_forecasts"]["ai_kwh"][:4].tolist() == [own[0], 11, 13, own[3]]
    assert tables["gti_forecasts"]["gti_kwh"][:4].tolist() == [own[0], own[1], 22, own[3]]


def test_a_missing_ai_forecast_is_carried_forward_for_a_week(tmp_path):
    home, rows = write_settings(tmp_path, 12), five_columns(12)
    rows.loc[2:, "y_ai"] = np.nan
    write_file(home, "forecasts", rows)
    ai = Frames(home, up_to="ai_forecasts")["ai_forecasts"]
    assert ai["source"].tolist() == ["ready_made"] * 2 + ["carry_forward"] * 7 + ["gti"] * 3
    assert ai["ai_kwh"][2:].tolist() == [rows["y_ai"][1]] * 7 + rows["y_gti"][9:].tolist()
    assert ai["is_imputed"][2:].all()


def test_sites_retrain_on_different_days():
    assert len({retraining_phase(make_site(latitude=50 + n / 100)) for n in range(200)}) == 28
