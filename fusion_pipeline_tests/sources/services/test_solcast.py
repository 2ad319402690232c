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
