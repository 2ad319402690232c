from datetime import date, timedelta

import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.sources.services import client, open_meteo
from fusion_pipeline.sources.services.client import Call, ServiceUnavailableError
from fusion_pipeline.sources.services.open_meteo import OpenMeteo, radiation_of, read_hours
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day


def test_radiation_is_of_the_hour_before_and_air_is_averaged_over_it():
    [read] = read_hours(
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
    hours = read.frame()
    assert hours["period_start"][1] == pd.Timestamp("2025-06-13 11:00Z")
    assert hours.loc[1, ["ghi", "temp_air", "wind_speed"]].tolist() == [700, 11, 10]
    assert pd.isna(hours["ghi"][0])


def test_long_requests_count_for_more_and_a_full_minute_is_waited_out(services, monkeypatch):
    waits_s = []
    monkeypatch.setattr(client.time, "sleep", waits_s.append)
    monkeypatch.setattr(open_meteo, "is_free_host", lambda url: True)
    service = OpenMeteo(history_url=f"{services.url}/open_meteo_history")
    service.past.client.calls = [Call(client.now(), 599)]
    service.history("50.90,4.40", Days(day(0), day(26)), "Europe/Brussels")
    assert (service.past.client.calls[-1].cost, len(waits_s)) == (2, 1)
    service.past.client.calls = [Call(client.now() - timedelta(minutes=5), 4999)]
    with pytest.raises(ServiceUnavailableError, match="quota is spent"):
        service.history("50.90,4.40", Days(day(0), day(26)), "Europe/Brussels")


def test_only_the_free_hosts_have_a_quota_and_they_never_get_the_key(monkeypatch):
    free = OpenMeteo()
    assert free.live.client is free.past.client
    assert free.live.client.quotas == open_meteo.FREE_QUOTAS

    self_hosted = OpenMeteo("http://127.0.0.1:8080")
    assert (self_hosted.live.client.quotas, self_hosted.past.client.quotas) == (
        (),
        open_meteo.FREE_QUOTAS,
    )

    monkeypatch.setenv("OPEN_METEO_API_KEY", "k")
    mixed = OpenMeteo(history_url="https://previous-runs-api.open-meteo.com")
    assert (mixed.live.url, mixed.live.key) == ("https://customer-api.open-meteo.com", "k")
    assert (mixed.live.client.quotas, mixed.past.key) == ((), "")


# The clocks go back on the first of these days, and forward on the second.
@pytest.mark.parametrize("first", [date(2025, 10, 26), date(2025, 3, 30)])
def test_each_lead_is_issued_so_many_days_before_its_own(services, first):
    services.gain = lambda model, lead: 1 + lead
    service = OpenMeteo(history_url=f"{services.url}/open_meteo_history")
    days = Days(first, first + timedelta(7))
    hours = service.history("50.90,4.40", days, "Europe/Brussels", radiation_of("icon_seamless"))

    def local_dates(column):
        return hours[column].dt.tz_convert("Europe/Brussels").dt.tz_localize(None).dt.normalize()

    days_ahead = (local_dates("period_start") - local_dates("issued_at")).dt.days
    assert (days_ahead >= hours["lead_days"]).all()
    assert (days_ahead == hours["lead_days"])[hours["ghi"] > 0].all()
    sums = hours.groupby("lead_days")["ghi"].sum()
    assert (sums / sums[1]).to_dict() == approx({lead: (1 + lead) / 2 for lead in range(1, 7)})
