from datetime import timedelta

import pandas as pd
import pytest

from fusion_pipeline.days import Days
from fusion_pipeline.providers import client
from fusion_pipeline.providers.client import Call, ServiceUnavailableError
from fusion_pipeline.providers.open_meteo import OpenMeteo, read_hours
from fusion_pipeline_tests.homes import (
    day,
)


def test_radiation_is_of_the_hour_before_and_air_is_averaged_over_it():
    hours = read_hours(
        {
            "utc_offset_seconds": 3600,
            "hourly_units": {"wind_speed_10m": "km/h"},
            "hourly": {
                "time": ["2025-06-13T12:00", "2025-06-13T13:00"],
                "shortwave_radiation": [None, 700],
                "temperature_2m": [10, 12],
                "wind_speed_10m": [36, 36],
            },
        }
    )
    assert hours["period_start"][1] == pd.Timestamp("2025-06-13 11:00Z")
    assert hours.loc[1, ["ghi", "temp_air", "wind_speed"]].tolist() == [700, 11, 10]
    assert pd.isna(hours["ghi"][0])


def test_long_requests_count_for_more_and_a_full_minute_is_waited_out(services, monkeypatch):
    waits_s = []
    monkeypatch.setattr(client.time, "sleep", waits_s.append)
    service = OpenMeteo(history_url=f"{services.url}/open_meteo_history")
    service.client.calls = [Call(client.now(), 599)]
    service.history("50.90,4.40", Days(day(0), day(26)), "Europe/Brussels")
    assert (service.client.calls[-1].cost, len(waits_s)) == (2, 1)
    service.client.calls = [Call(client.now() - timedelta(minutes=5), 4999)]
    with pytest.raises(ServiceUnavailableError, match="quota is spent"):
        service.history("50.90,4.40", Days(day(0), day(26)), "Europe/Brussels")
