"""What the homes of conftest.py are made of."""

import json

from fusion_pipeline_tests.homes import on_days, roof_history

NAME = "=1+1 <img src=x onerror=alert(1)> & 'co'"
TODAY = 4
WEATHER, LOG = roof_history(TODAY + 3)
MORNING = LOG[on_days(LOG, TODAY)][:11]


def exported(home, name, site="roof"):
    return json.loads((home.exports / site / name).read_text("utf-8"))
