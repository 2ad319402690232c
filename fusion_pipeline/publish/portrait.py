"""The roof's portrait in the report: its sun-path chart, and its angles and losses in words."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Array, Site
from fusion_pipeline.config.site import COMPASS_POINTS, DEGREES_PER_POINT
from fusion_pipeline.evaluation.losses import Losses
from fusion_pipeline.evaluation.portrait import Portrait
from fusion_pipeline.publish.plot import Chart, Kind, Series
from fusion_pipeline.publish.wording import number
from fusion_pipeline.solar.geometry import sun_angles
from fusion_pipeline.solar.horizon import elevation_of
from fusion_pipeline.solar.roof_geometry import Plane
from fusion_pipeline.util.days import day_starts
from fusion_pipeline.util.hours import HOUR_US, micros

# The horizon is drawn in steps of so many degrees, and the sun's path in so many to the hour.
AZIMUTH_STEP_DEG = 2
PATH_STEPS_PER_HOUR = 12
TICK_STEP_DEG = 45
ELEVATION_TICKS_DEG = (0, 30, 60, 90)
# The sun's paths of summer, of winter and of the day.
PATH_STYLES: list[tuple[Kind, str]] = [("dotted", "alarm"), ("dotted", "sky"), ("line", "sun")]
# The altitude moves the sun by far less than a pixel.
SEA_LEVEL_PA = 101_325
# A learned horizon is drawn where it is higher than the stated one by more than rounding.
MIN_LEARNED_DEG = 0.1


def portrait_section(
    site: Site, portrait: Portrait, losses: Losses | None, day: date
) -> dict[str, Any]:
    """What `portrait.html` shows. `day` is today, or the last one of a closed history."""
    return {
        "chart": sun_path_chart(site, portrait, day),
        "has_horizon": any(elevation_deg > 0 for _, elevation_deg in portrait.horizon),
        "angles": angles_in_words(site, portrait),
        "losses": losses,
        "loss_rows": losses_in_words(losses) if losses else [],
    }


def sun_path_chart(site: Site, portrait: Portrait, day: date) -> Chart:
    """Elevation against azimuth, as seen facing the equator: the horizon and the sun's paths."""
    left_deg = 0 if site.latitude >= 0 else 180

    def across(azimuth_deg: np.ndarray) -> np.ndarray:
        return (azimuth_deg - left_deg) % 360 / AZIMUTH_STEP_DEG

    azimuth_deg = (left_deg + np.arange(AZIMUTH_STEP_DEG / 2, 360, AZIMUTH_STEP_DEG)) % 360
    stated_deg = elevation_of(site.horizon, azimuth_deg).clip(min=0)
    in_use_deg = elevation_of(tuple(portrait.horizon), azimuth_deg)
    series = []
    if stated_deg.any():
        series.append(Series("Stated horizon", "area", "ink", stated_deg))
    if (in_use_deg > stated_deg + MIN_LEARNED_DEG).any():
        series.append(Series("Learned shade", "area", "leaf", in_use_deg, lower=stated_deg))

    june, december = date(day.year, 6, 21), date(day.year, 12, 21)
    summer, winter = (june, december) if site.latitude >= 0 else (december, june)
    days = [summer, winter, day]
    paths = zip(days, PATH_STYLES, *_sun_paths(site, days), strict=True)
    for of_day, (kind, colour), path_azimuth_deg, elevation_deg in paths:
        x = across(path_azimuth_deg)
        # In the tropics and under the midnight sun, a path may cross the edge of the chart.
        wraps = np.abs(np.diff(x, prepend=x[0])) > len(azimuth_deg) / 2
        y = np.where((elevation_deg < 0) | wraps, np.nan, elevation_deg)
        name = "Today" if kind == "line" and day == site.today() else f"{of_day.day} {of_day:%B}"
        series.append(Series(name, kind, colour, y, x=x))

    _, tilt_deg, facing_deg = np.transpose(portrait.arrays)
    series.append(
        Series("Where the panels point", "dots", "ink", 90 - tilt_deg, x=across(facing_deg))
    )
    return Chart(
        steps=[f"{_compass_point(degrees)}, {degrees:.0f}°" for degrees in azimuth_deg.tolist()],
        x_ticks={
            degrees / AZIMUTH_STEP_DEG: _compass_point(left_deg + degrees)
            for degrees in range(0, 361, TICK_STEP_DEG)
        },
        unit="degrees",
        series=series,
        fixed_y_ticks=ELEVATION_TICKS_DEG,
    )


def _sun_paths(site: Site, days: list[date]) -> tuple[np.ndarray, np.ndarray]:
    """By day and step through it: the sun's azimuth and its elevation, in degrees."""
    steps_us = np.arange(24 * PATH_STEPS_PER_HOUR + 1) * (HOUR_US // PATH_STEPS_PER_HOUR)
    moments_us = micros(day_starts(pd.DatetimeIndex(days), site.timezone))[:, None] + steps_us
    zenith_deg, _, azimuth_deg = sun_angles(site, moments_us.ravel(), 0, SEA_LEVEL_PA)
    return azimuth_deg.reshape(moments_us.shape), 90 - zenith_deg.reshape(moments_us.shape)


def _compass_point(azimuth_deg: float) -> str:
    return COMPASS_POINTS[round(azimuth_deg / DEGREES_PER_POINT) % len(COMPASS_POINTS)].upper()


def angles_in_words(site: Site, portrait: Portrait) -> dict[str, str]:
    """By heading: the angles that the settings state, and those that the log shows."""
    arrays = site.arrays_on(site.today()) or site.arrays
    words = {"Stated": f"{_planes_in_words(arrays)}."}
    shown = _planes_in_words(portrait.arrays)
    clear_days = "1 clear day" if portrait.clear_days <= 1 else f"{portrait.clear_days} clear days"
    if portrait.angles == "stated":
        words["Learned"] = "The log has shown no other angles for sure."
    elif portrait.angles == "guessed":
        words["First guess"] = f"{shown}. The log has not shown the angles yet."
    elif portrait.is_sure:
        within = f"within about {portrait.uncertainty_deg:.0f}°"
        words["Learned"] = f"{shown}. That is to {within}, by the shape of {clear_days}."
    else:
        words["Learned"] = f"{shown}. This fit to {clear_days} is unsure."
    return words


def _planes_in_words(planes: Sequence[Array | Plane]) -> str:
    texts = []
    for plane in planes:
        tilt = "no tilt given" if plane.tilt is None else f"tilted {plane.tilt:.0f}°"
        facing = "no direction given"
        if plane.azimuth is not None:
            facing = f"facing {_compass_point(plane.azimuth)} ({plane.azimuth:.0f}°)"
        texts.append(f"{round(plane.kwp, 2):g} kWp, {tilt}, {facing}")
    return "; ".join(texts)


class LossInWords(NamedTuple):
    """Such as "Shade", "about 120 kWh" and "3 %", which is of what the roof could have given."""

    cause: str
    amount: str
    remark: str


def losses_in_words(losses: Losses) -> list[LossInWords]:
    """Curtailment is listed only where there is any."""
    no_weather = "there is no weather"
    no_limit = no_weather if math.isnan(losses.shade_kwh) else "no inverter limit is stated"
    wrong_size = "the stated size does not fit"
    no_snow = wrong_size if math.isnan(losses.faults_kwh) else "any would count as a fault"
    # Each with the remark for when it is not known.
    causes = [
        ("Shade", losses.shade_kwh, no_weather),
        ("Clipping", losses.clipping_kwh, no_limit),
        ("Snow", losses.snow_kwh, no_snow),
        ("Faults", losses.faults_kwh, wrong_size),
    ]
    if losses.curtailment_kwh:
        causes.append(("Curtailment", losses.curtailment_kwh, ""))
    possible_kwh = losses.produced_kwh + np.nansum([kwh for _, kwh, _ in causes])
    rows = []
    for cause, kwh, why_unknown in causes:
        if math.isnan(kwh):
            rows.append(LossInWords(cause, "not known", why_unknown))
        elif kwh > 0:
            share = f"{_roughly(100 * kwh / possible_kwh)} %"
            rows.append(LossInWords(cause, f"about {_roughly(kwh)} kWh", share))
        else:
            rows.append(LossInWords(cause, "none found", ""))
    return rows


def _roughly(value: float) -> str:
    """An estimate has no more than two digits to offer."""
    rounded = float(f"{value:.2g}")
    return number(rounded, decimals=0 if rounded >= 10 else 1)
