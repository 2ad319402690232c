"""The problems of a whole log: it has stopped, is misread, or is at odds with its site's settings.

Each rule takes one site's rows of `daily_production` in order, and its settings. They run for every
site of a fleet, so they work on arrays. `size.py` has the rule for the size.
"""

from datetime import date

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.config import Site
from fusion_pipeline.quality.assessment import (
    INVERTER_TOLERANCE,
    MIN_DAYS_ABOVE_INVERTER,
    MIN_FULL_LOAD_HOURS,
)
from fusion_pipeline.quality.size import MIN_SUSPECT_DAYS, size_mismatch
from fusion_pipeline.util import arrays
from fusion_pipeline.util.problems import Problem, day_in_words
from fusion_pipeline.util.text import some_of

# The thresholds of this module are set by judgement.

# A log may well come a day late, so readings are missing from this many whole days on.
MIN_MISSING_DAYS = 2
# Readings are unusable if over half of so many last days are, until some in a row are sound again.
RECENT_LOG_DAYS = 14
SOUND_DAYS_IN_A_ROW = 3
# The other reasons are no fault of the readings, or have a problem of their own.
FAULTY_READINGS = {
    "stuck_value": "are stuck on one value",
    "copied": "are copies of the day before",
    "spike": "have spikes",
    "output_in_the_dark": "show output in the dark",
    "gaps_in_daylight": "have gaps in daylight",
}
# The rules that depend on the season look at so many last days.
YEAR_DAYS = 365
# This is less than the hour by which a time zone is usually wrong.
MAX_NOON_OFFSET_H = 0.75
# A clock that ignores summer time is off for months, and right for the others. So the offset is
# judged over each stretch of this many bright days, and not over the whole log.
BRIGHT_DAYS = 21
# Overlapping files may differ by this share of a day's total.
MAX_DISAGREEMENT = 0.1
# A message names so many files, and so many spans of days.
MAX_NAMED = 5
# A log looks curtailed if this share of a stretch of days does, and at least MIN_CURTAILED_DAYS.
# On the sites of docs/accuracy.md, clouds and shade reached 13 %.
CURTAILMENT_STRETCH_DAYS = 45
MIN_CURTAILED_DAY_SHARE = 0.17
MIN_CURTAILED_DAYS = 5


def missing_or_unusable(days: pd.DataFrame, site: Site) -> Problem | None:
    """The problem, if the log has stopped, or most of its last days cannot be learned from."""
    return _missing(days, site) or _unusable(days)


def _missing(days: pd.DataFrame, site: Site) -> Problem | None:
    is_empty = (days["coverage"].fillna(0) == 0).to_numpy()
    # In the polar night, an inverter may log nothing.
    has_sun = days["unshaded_kwh"].to_numpy() > MIN_FULL_LOAD_HOURS * site.kwp
    is_over = days["date"].to_numpy() < np.datetime64(site.today())
    is_missing = arrays.trailing(is_empty) & has_sun & is_over & ~_is_excluded(days)
    if is_missing.sum() < MIN_MISSING_DAYS:
        return None
    finding = "No production is logged" if is_empty.all() else "The log has stopped"
    advice = "Check the logger, and put its newest export into the inbox."
    if site.home_assistant_url:
        advice = "Check the sensor in Home Assistant."
    message = f"{finding}, so the forecast cannot follow the roof. {advice}"
    return Problem("readings_missing", message, since=_first_day(days, is_missing))


def _unusable(days: pd.DataFrame) -> Problem | None:
    is_faulty = days["reason"].isin(FAULTY_READINGS).to_numpy()
    recent = days["reason"][-RECENT_LOG_DAYS:][is_faulty[-RECENT_LOG_DAYS:]]
    if len(recent) <= max(min(len(days), RECENT_LOG_DAYS) / 2, MIN_SUSPECT_DAYS):
        return None
    padded = np.pad(days["is_usable"].to_numpy(bool), (SOUND_DAYS_IN_A_ROW - 1, 0))
    sound_counts = sliding_window_view(padded, SOUND_DAYS_IN_A_ROW).sum(axis=1)
    is_in_the_spell = is_faulty & arrays.trailing(sound_counts < SOUND_DAYS_IN_A_ROW)
    if not is_in_the_spell.any():
        return None
    message = (
        f"Production is unusable on {len(recent)} recent days, mostly as the readings "
        f"{FAULTY_READINGS[recent.mode()[0]]}. `fusion inspect` shows how a log is read."
    )
    return Problem("readings_unusable", message, since=_first_day(days, is_in_the_spell))


def shifted(days: pd.DataFrame, site: Site) -> Problem | None:
    """The problem, if output is centred well away from where the sun and the arrays put it."""
    offsets_h = days["noon_offset_h"].to_numpy(float)
    # No median can be too large unless a day is, which settles it for most logs.
    if not (np.abs(offsets_h) > MAX_NOON_OFFSET_H).any():
        return None

    is_judged = ~np.isnan(offsets_h) & ~days["reason"].isin(["stuck_value", "excluded"]).to_numpy()
    if is_judged.sum() < MIN_SUSPECT_DAYS:
        return None
    # Clouds move a day's centre far less when it is bright.
    is_judged[is_judged] = _is_bright(days["clearness"].to_numpy(float)[is_judged])
    if not is_judged.any():
        return None

    stretches = sliding_window_view(offsets_h[is_judged], min(is_judged.sum(), BRIGHT_DAYS))
    medians_h = np.median(stretches, axis=1)
    offset_h = medians_h[np.abs(medians_h).argmax()]
    if abs(offset_h) <= MAX_NOON_OFFSET_H:
        return None
    first_stretch = (np.abs(medians_h) > MAX_NOON_OFFSET_H).argmax()
    first = first_stretch + (np.abs(stretches[first_stretch]) > MAX_NOON_OFFSET_H).argmax()
    message = (
        f"The log looks shifted: output is centred {abs(offset_h):.1f} h "
        f"{'later' if offset_h > 0 else 'earlier'} than the sun and the arrays suggest. Give the "
        "file its `timezone` in fusion.toml, and check the logger's clock and the azimuth."
    )
    return Problem("log_shifted", message, since=days["date"][is_judged].iloc[first].date())


def _is_bright(clearness: np.ndarray) -> np.ndarray:
    """Whether each day is at least as clear as the median of the 2 * BRIGHT_DAYS around it."""
    before = np.full(BRIGHT_DAYS, np.nan)
    after = np.full(BRIGHT_DAYS - 1, np.nan)
    around = sliding_window_view(np.concatenate([before, clearness, after]), 2 * BRIGHT_DAYS)
    return clearness >= arrays.median(around)


def contradictory(days: pd.DataFrame, site: Site) -> Problem | None:
    """The problem, if overlapping files give different totals for a day.

    It names them if `days` has the column `files`, with a list of each day's.
    """
    differs = (days["disagreement"].to_numpy(float) > MAX_DISAGREEMENT) & ~_is_excluded(days)
    if not differs.any():
        return None
    names = ""
    if "files" in days:
        files = sorted({file for of_day in days["files"][differs] for file in of_day})
        names = f" They are {some_of(files, MAX_NAMED)}."
    spans = some_of(_spans_in_words(days["date"][differs]), MAX_NAMED)
    message = (
        f"The overlapping files disagree on {differs.sum()} of the days ({spans}), and only one "
        f"counts.{names} Remove the wrong one. If they are different inverters, give each an "
        "`inverter` name in fusion.toml."
    )
    return Problem("files_disagree", message, since=_first_day(days, differs))


def _spans_in_words(dates: pd.Series) -> list[str]:
    """Each run of consecutive days, such as "3 May 2026 to 5 May 2026"."""
    begins_a_span = dates.diff() != pd.Timedelta(days=1)
    spans = []
    for _, span in dates.groupby(begins_a_span.cumsum()):
        first = day_in_words(span.iloc[0])
        spans.append(first if len(span) == 1 else f"{first} to {day_in_words(span.iloc[-1])}")
    return spans


def curtailed(days: pd.DataFrame, site: Site) -> Problem | None:
    """The problem, if output has often stayed flat under a rising or falling sun."""
    is_evident = days["looks_held_back"].to_numpy(bool) & _is_in_last_year(days)
    if is_evident.sum() < MIN_CURTAILED_DAYS:
        return None
    of_days_with_a_curve = is_evident[days["peak_kw"].notna().to_numpy()]
    stretch_days = min(len(of_days_with_a_curve), CURTAILMENT_STRETCH_DAYS)
    most_days = sliding_window_view(of_days_with_a_curve, stretch_days).sum(axis=1).max()
    if most_days < max(MIN_CURTAILED_DAY_SHARE * stretch_days, MIN_CURTAILED_DAYS):
        return None
    message = (
        f"The log looks curtailed on {is_evident.sum()} of the days. Set `curtailed = true` to "
        "forecast what the roof could give. If it is the inverter's own limit, state "
        "`inverter_kw`; if it is shade, `curtailed = false`."
    )
    return Problem("log_curtailed", message, since=_first_day(days, is_evident))


def above_inverter(days: pd.DataFrame, site: Site) -> Problem | None:
    """The problem, if the log keeps exceeding what the stated inverters let through."""
    shares = days["inverter_share"].to_numpy(float)
    is_above = (shares > INVERTER_TOLERANCE) & days["is_usable"].to_numpy(bool)
    is_above &= _is_in_last_year(days)
    if is_above.sum() < MIN_DAYS_ABOVE_INVERTER:
        return None
    message = (
        f"The log exceeds `inverter_kw` on {is_above.sum()} of the days, up to "
        f"{shares[is_above].max():.1f} times, so it does not limit the forecast. Correct it, or "
        "drop it if the log is of the DC side."
    )
    return Problem("inverter_exceeded", message, since=_first_day(days, is_above))


def problems_of_log(days: pd.DataFrame, site: Site) -> list[Problem]:
    """Those that a log can have by itself, without weather and wherever it ends."""
    if days.empty:
        return []
    days = days.assign(forecast_clearness=np.nan)
    rules = (size_mismatch, shifted, contradictory, curtailed, above_inverter)
    return [problem for rule in rules if (problem := rule(days, site))]


def _is_excluded(days: pd.DataFrame) -> np.ndarray:
    return (days["reason"] == "excluded").to_numpy()


def _is_in_last_year(days: pd.DataFrame) -> np.ndarray:
    return np.arange(len(days)) >= len(days) - YEAR_DAYS


def _first_day(days: pd.DataFrame, is_among: np.ndarray) -> date:
    return days["date"].iloc[is_among.argmax()].date()
