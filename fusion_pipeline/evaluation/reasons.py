"""Why a day's forecast is high or low, in a few plain sentences.

They tell the day's weather, its share of a clear day, what is amiss with the roof, and whether the
weather models agree. All thresholds are by judgement. They choose words, and change no forecast.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.evaluation.roof_events import change_event
from fusion_pipeline.pipeline.stages.shared.weather import MIN_WEATHER_COVERAGE
from fusion_pipeline.solar.variables import variable_of
from fusion_pipeline.solar.weather import SNOW_BELOW_C, ghi_by_model, site_weather
from fusion_pipeline.store.schema import FETCHED_WEATHER, RAW_WEATHER, SOLAR_HOURS
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.hours import micros

# A sky goes by the first name whose clear-sky index it reaches.
SKIES = {"sunny": 0.85, "mostly sunny": 0.7, "partly cloudy": 0.5, "cloudy": 0.3, "overcast": 0}
# Morning and afternoon are told apart if their clear-sky indexes differ by this much.
MIN_SKY_CHANGE = 0.25
# Weather models agree if their clear-sky indexes lie within this of each other.
MAX_MODEL_SPREAD = 0.15
# Less than this in daylight is not worth a word. A millimetre of water is a centimetre of snow.
MIN_PRECIPITATION_MM = 1.0
# Today's readings and outside forecasts are remarked on from this share of a clear day on.
MIN_SURPRISE_SHARE = 0.1
# Shade is a reason if it takes more than this share of the day.
MIN_SHADE_SHARE = 0.2
# Shares are rounded to this.
PERCENT_STEP = 5


def coming_weather(session: Session, name: str, site: Site, coming: pd.DataFrame) -> pd.DataFrame:
    """The hourly weather behind one site's `coming_days`, with `date` and `ghi_clear`.

    A live day has the weather that was known at its issue, and any other that from before it began.
    """
    days = Days(coming["date"].min().date(), coming["date"].max().date())
    issues = FETCHED_WEATHER.newest(lead_count=1, has_late_ones=True)
    hours = session.read(SOLAR_HOURS, name, days, site.timezone)
    from_files = session.read(RAW_WEATHER, name, days, site.timezone)
    fetched = (
        session.read(issues, site.place, days, site.timezone) if site.place else pd.DataFrame()
    )

    known_at_us = micros(days.edges(site.timezone))[:-1] - 1
    live = coming[coming["lead_days"] == 0]
    known_at_us[days.index.isin(live["date"])] = micros(live["issued_at"])
    weather = site_weather(site, from_files, fetched, hours, known_at_us)
    return weather.assign(date=hours["date"], ghi_clear=hours["ghi_clear"])


def tells_of_snow(weather: pd.DataFrame) -> bool:
    """Whether this weather has the variables from which snow is known."""
    return "snowfall" in weather or {"precipitation", "temp_air"} <= set(weather)


def day_reason(day: Mapping[str, Any], weather: pd.DataFrame) -> str:
    """Such as "Sunny morning, cloudy afternoon: 60 % of a clear day. The weather models agree."

    Args:
        day: Its row of `coming_days`, or the `live_row_of_today`.
        weather: Its hours of `coming_weather`.
    """
    clear_w_m2 = variable_of(weather, "ghi_clear")
    if not (clear_w_m2 > 0).any() or not day["clear_sky_kwh"] > 0:
        return "The sun stays below the horizon."
    # Until a day has shown otherwise, the roof is taken to be as it is stated.
    roof_factor = np.nan_to_num(day["level"] * day["clear_share"], nan=1.0)
    clear_day_kwh = roof_factor * day["clear_sky_kwh"]
    sentences = [
        f"{_weather_in_words(weather)}: {_share_in_words(day['forecast_kwh'] / clear_day_kwh)}",
        _roof_in_words(day),
        _shade_in_words(day),
        _outside_in_words(day["by_outside_kwh"] / clear_day_kwh),
        _surprise_in_words(day.get("surprise_kwh", 0) / clear_day_kwh),
        _agreement_in_words(list(ghi_by_model(weather).values()), clear_w_m2),
    ]
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in sentences if text)


def _clear_sky_index(ghi_w_m2: np.ndarray, clear_w_m2: np.ndarray) -> float:
    """The sunshine as a share of the clear sky's, up to 1. NaN if too little of it is known."""
    known_clear_w_m2 = clear_w_m2[~np.isnan(ghi_w_m2)].sum()
    if known_clear_w_m2 <= MIN_WEATHER_COVERAGE * clear_w_m2.sum():
        return np.nan
    return float(np.clip(np.nansum(ghi_w_m2) / known_clear_w_m2, 0, 1))


def _sky_name(clear_sky_index: float) -> str:
    return next(name for name, least in SKIES.items() if clear_sky_index >= least)


def _weather_in_words(weather: pd.DataFrame) -> str:
    ghi_w_m2 = variable_of(weather, "ghi")
    clear_w_m2 = variable_of(weather, "ghi_clear")
    whole_day = _clear_sky_index(ghi_w_m2, clear_w_m2)
    if np.isnan(whole_day):
        return "the weather is not known"

    is_morning = clear_w_m2.cumsum() - clear_w_m2 / 2 < clear_w_m2.sum() / 2
    morning = _clear_sky_index(ghi_w_m2[is_morning], clear_w_m2[is_morning])
    afternoon = _clear_sky_index(ghi_w_m2[~is_morning], clear_w_m2[~is_morning])
    sky = _sky_name(whole_day)
    if abs(morning - afternoon) >= MIN_SKY_CHANGE and _sky_name(morning) != _sky_name(afternoon):
        sky = f"{_sky_name(morning)} morning, {_sky_name(afternoon)} afternoon"
    precipitation = _precipitation_name(weather, is_daylight=clear_w_m2 > 0)
    return f"{sky}, with {precipitation}" if precipitation else sky


def _precipitation_name(weather: pd.DataFrame, is_daylight: np.ndarray) -> str:
    water_mm = variable_of(weather, "precipitation")[is_daylight]
    snow_cm = variable_of(weather, "snowfall")[is_daylight]
    is_cold = variable_of(weather, "temp_air")[is_daylight] < SNOW_BELOW_C
    if np.nansum(np.where(np.isnan(snow_cm), water_mm * is_cold, snow_cm)) >= MIN_PRECIPITATION_MM:
        return "snow"
    if np.nansum(water_mm * ~is_cold) >= MIN_PRECIPITATION_MM:
        return "rain" if tells_of_snow(weather) else "rain or snow"
    return ""


def _percent(share: float) -> int:
    return PERCENT_STEP * round(100 * share / PERCENT_STEP)


def _share_in_words(share: float) -> str:
    percent = _percent(share)
    if percent >= 100:
        return "as much as on a clear day"
    return f"{percent} % of a clear day" if percent else "next to nothing"


def _roof_in_words(day: Mapping[str, Any]) -> str:
    flags = day["flags"].split()
    if "snow" in flags:
        return "snow may cover the roof"
    if "not_producing" in flags:
        return "the roof has stopped producing"
    if "roof_changed" in flags and day["level"] != day["former_level"]:
        return change_event(day).sentence
    return ""


def _shade_in_words(day: Mapping[str, Any]) -> str:
    unshaded_kwh = day["gti_kwh"] + day["shade_kwh"]
    if not day["shade_kwh"] > MIN_SHADE_SHARE * unshaded_kwh:
        return ""
    return f"shade takes about {_percent(day['shade_kwh'] / unshaded_kwh)} % of the day"


def _outside_in_words(share: float) -> str:
    if not abs(share) >= MIN_SURPRISE_SHARE:
        return ""
    return f"outside forecasts have {'raised' if share > 0 else 'lowered'} the figure"


def _surprise_in_words(share: float) -> str:
    if abs(share) < MIN_SURPRISE_SHARE:
        return ""
    return f"so far the roof has given {'more' if share > 0 else 'less'} than forecast a day ahead"


def _agreement_in_words(ghi_of_models: list[np.ndarray], clear_w_m2: np.ndarray) -> str:
    # A service's best match may be one of the other models, and then is no second opinion.
    distinct = {ghi_w_m2.tobytes(): ghi_w_m2 for ghi_w_m2 in ghi_of_models}.values()
    indexes = np.sort([_clear_sky_index(ghi_w_m2, clear_w_m2) for ghi_w_m2 in distinct])
    indexes = indexes[~np.isnan(indexes)]
    if len(indexes) < 2:
        return ""
    dullest = _sky_name(indexes[0])
    brightest = _sky_name(indexes[-1])
    if indexes[-1] - indexes[0] <= MAX_MODEL_SPREAD or dullest == brightest:
        return "the weather models agree"
    return f"the weather models disagree, from {dullest} to {brightest}"
