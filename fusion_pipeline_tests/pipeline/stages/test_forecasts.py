from pytest import approx

from fusion_pipeline_tests.homes import five_columns, write_file, write_settings
from fusion_pipeline_tests.pipeline.stages.frames import Frames


def test_a_home_with_only_a_gti_forecast_is_calibrated(tmp_path):
    home, rows = write_settings(tmp_path, 20), five_columns(20)
    write_file(home, "forecasts", rows[["date", "y_gti"]].assign(y_actual=0.8 * rows["y_gti"]))
    forecast_kwh = Frames(home)["forecasts"]["forecast_kwh"]
    assert forecast_kwh[10:].sum() == approx(0.8 * rows["y_gti"][10:].sum(), rel=0.05)
