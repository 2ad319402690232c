"""What the homes of conftest.py are made of."""

import json

from fusion_pipeline_tests.homes import on_days, roof_history

NAME = "=1+1 <img src=x onerror=alert(1)> & 'co'"
TODAY = 4
WEATHER, LOG = roof_history(TODAY + 3)
MORNING = LOG[on_days(LOG, TODAY)][:11]
# No two of these are equal, so that a column in another's place shows.
MARKED_KW = {"forecast_kwh": 2, "p10_kwh": 0.5, "p50_kwh": 1.5, "p90_kwh": 3.5}
MARKED_DAY_KWH = {
    "forecast_kwh": 50,
    "lower_kwh": 5,
    "p10_kwh": 10,
    "p50_kwh": 40,
    "p90_kwh": 90,
    "upper_kwh": 95,
}
MARKED_TODAY_KWH = {
    "produced_kwh": 20,
    "remaining_kwh": 30,
    "remaining_p10_kwh": 3,
    "remaining_p90_kwh": 70,
}


def exported(home, name, site="roof"):
    return json.loads((home.exports / site / name).read_text("utf-8"))
