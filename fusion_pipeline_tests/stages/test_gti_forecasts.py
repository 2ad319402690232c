import pandas as pd

from fusion_pipeline_tests.homes import (
    day,
    run_in_memory,
    write_file,
    write_settings,
)


def test_a_missing_gti_forecast_is_capped_by_the_clear_sky(tmp_path):
    home = write_settings(tmp_path, 2)
    write_file(home, "forecasts", pd.DataFrame({"date": [day(0), day(1)], "y_ai": [4, 55]}))
    tables = run_in_memory(home)
    assert tables["gti_forecasts"]["gti_kwh"].tolist() == [
        4,
        tables["solar_days"]["clear_sky_kwh"][1],
    ]
    assert tables["gti_forecasts"]["is_imputed"].all()
    assert tables["ai_forecasts"]["ai_kwh"].tolist() == [4, 55]
