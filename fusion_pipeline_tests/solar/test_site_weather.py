from datetime import date

import numpy as np
import pandas as pd
import pytest

from fusion_pipeline.solar import weather as module
from fusion_pipeline.solar.weather import _without_superseded
from fusion_pipeline.util.hours import HOUR_US, micros
from fusion_pipeline_tests.homes import make_site
from fusion_pipeline_tests.solar.test_chain import sun_on


@pytest.mark.parametrize("timezone", ["Europe/Brussels", "Asia/Kolkata"])
@pytest.mark.parametrize("known_at_h", [None, 11])
def test_dropping_superseded_issues_changes_no_value(monkeypatch, timezone, known_at_h):
    hours = sun_on(date(2025, 6, 13), make_site(timezone=timezone))
    midnight = hours["period_start"][0]
    starts = pd.date_range(midnight.floor("h"), periods=25, freq="h")
    issued = pd.date_range(end=midnight + pd.Timedelta("20h"), periods=60, freq="h")
    models = ["", "icon_seamless"]
    names = ["period_start", "issued_at", "model"]
    fetched = pd.MultiIndex.from_product([starts, issued, models], names=names)
    fetched = fetched.to_frame(index=False)
    fetched["period_end"] = fetched["period_start"] + pd.Timedelta("1h")
    random = np.random.default_rng(0)
    for name, missing_share in {"ghi": 0.3, "temp_air": 0.3, "snowfall": 1}.items():
        values = random.uniform(1, 30, len(fetched))
        fetched[name] = np.where(random.random(len(fetched)) < missing_share, np.nan, values)
    fetched.loc[fetched["model"] != "", "temp_air"] = np.nan
    known_at_us = known_at_h and micros(hours["period_start"])[:1] + known_at_h * HOUR_US

    kept_counts = []

    def counting(*arguments):
        kept = _without_superseded(*arguments)
        kept_counts.append(len(kept))
        return kept

    monkeypatch.setattr(module, "_without_superseded", counting)
    weather = module.site_weather(make_site(), pd.DataFrame(), fetched, hours, known_at_us)
    monkeypatch.setattr(
        module, "_without_superseded", lambda issues, *rest: np.arange(len(fetched))
    )
    expected = module.site_weather(make_site(), pd.DataFrame(), fetched, hours, known_at_us)
    pd.testing.assert_frame_equal(weather, expected, check_exact=True)
    assert expected[["ghi", "ghi__icon_seamless", "temp_air"]].notna().all(axis=None)
    assert kept_counts[0] < len(fetched) / 10
