import pandas as pd
import pytest

from fusion_pipeline.sources.services.solcast import whole_days_kwh


@pytest.mark.parametrize(("hours", "day_kwh"), [(24, [8]), (20, [8]), (16, []), (5, [])])
def test_solcast_s_day_counts_only_with_all_of_its_light(hours, day_kwh):
    ends = pd.date_range("2025-06-13 01:00Z", periods=hours, freq="h")
    rows = [
        {"period_end": f"{x}", "period": "PT1H", "pv_estimate": int(9 < x.hour < 18)} for x in ends
    ]
    assert whole_days_kwh({"forecasts": rows}, "UTC").tolist() == day_kwh


def test_solcast_s_periods_add_up_by_local_days():
    ends = pd.date_range("2025-06-13 00:30", periods=96, freq="30min", tz="Australia/Sydney")
    rows = [
        {"period_end": f"{x}", "period": "PT30M", "pv_estimate": x.day * (8 <= x.hour < 16)}
        for x in ends
    ]
    daily_kwh = whole_days_kwh({"forecasts": rows}, "Australia/Sydney")
    assert daily_kwh.rename(lambda date: date.day).to_dict() == {13: 8 * 13, 14: 8 * 14}
