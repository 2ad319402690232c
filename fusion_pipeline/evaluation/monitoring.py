"""Signs that the forecasts or the roof have slipped. Each gives a warning, or None.

The rows are one site's days in order, with what was produced and what was forecast for it.
All thresholds are by judgement, and are meant to keep false alarms rare.
"""

import pandas as pd

from fusion_pipeline.evaluation.metrics import nan_if_zero

# The error of the recent days is compared with that of the reference days before them.
ERROR_RECENT_DAYS = 21
ERROR_REFERENCE_DAYS = 90
ERROR_MIN_REFERENCE_DAYS = 30
# The factor is large because the error of three weeks swings widely with the weather.
ERROR_SLIP_FACTOR = 2.5

# The band has slipped when chance would seldom give so many misses in its last days.
BAND_RECENT_DAYS = 42
FALSE_ALARM_SHARE = 0.005

# The roof is low when its last days give less than LOW_SHARE of the usual in the median, and
# none of them is above the WEAK_DAY_LEVEL quantile of the days before.
LOW_DAYS = 5
LOW_MIN_REFERENCE_DAYS = 15
LOW_SHARE = 0.7
WEAK_DAY_LEVEL = 0.3


def error_slipped(days: pd.DataFrame) -> str | None:
    """A warning if the recent daily error is far above that of the days before."""
    recent = days.iloc[-ERROR_RECENT_DAYS:]
    reference = days.iloc[:-ERROR_RECENT_DAYS].iloc[-ERROR_REFERENCE_DAYS:]
    if len(reference) < ERROR_MIN_REFERENCE_DAYS:
        return None
    recent_percent = _error_percent(recent)
    reference_percent = _error_percent(reference)
    if recent_percent > ERROR_SLIP_FACTOR * reference_percent:
        return (
            f"the daily error rose from {reference_percent:.0f} % to {recent_percent:.0f} % "
            f"over the last {ERROR_RECENT_DAYS} days"
        )
    return None


def band_slipped(days: pd.DataFrame) -> str | None:
    """A warning if the recent bands missed more days than their confidence allows by chance."""
    recent = days.dropna(subset="lower_kwh").iloc[-BAND_RECENT_DAYS:]
    if recent.empty:
        return None
    is_inside = recent["actual_kwh"].between(recent["lower_kwh"], recent["upper_kwh"])
    misses = len(recent) - is_inside.sum()
    miss_share = 1 - recent["confidence"].iloc[-1]
    if _is_beyond_chance(misses, len(recent), miss_share):
        return f"the band missed {misses} of the last {len(recent)} days"
    return None


def under_producing(days: pd.DataFrame) -> str | None:
    """A warning if the last days all gave far less than is usual for their weather.

    They are measured against the AI forecast, since the scale gets used to a fault within a week.
    """
    days = days[days["ai_kwh"] > 0]
    ratios = days["actual_kwh"] / days["ai_kwh"]
    recent = ratios.iloc[-LOW_DAYS:]
    reference = ratios.iloc[:-LOW_DAYS]
    if len(reference) < LOW_MIN_REFERENCE_DAYS:
        return None
    share = recent.median() / nan_if_zero(reference.median())
    if share < LOW_SHARE and not _has_ordinary_day(recent, reference):
        return (
            f"the roof gave about {100 * share:.0f} % of what is usual for the weather, over the "
            f"last {LOW_DAYS} logged days; look for a fault, dirt or new shade"
        )
    return None


def _error_percent(days: pd.DataFrame) -> float:
    """The absolute error as a percentage of production; NaN if there was no production."""
    error_kwh = (days["forecast_kwh"] - days["actual_kwh"]).abs().sum()
    return 100 * error_kwh / nan_if_zero(days["actual_kwh"].sum())


def _is_beyond_chance(misses: int, day_count: int, miss_share: float) -> bool:
    """Whether a true band would miss so often or more in less than FALSE_ALARM_SHARE of cases."""
    # scipy.stats takes half a second to import, and `fusion show` needs it for nothing else.
    # No more misses than expected have a chance of at least one half, so they are spared that.
    if misses <= day_count * miss_share:
        return False
    from scipy.stats import binom

    return binom.sf(misses - 1, day_count, miss_share) < FALSE_ALARM_SHARE


def _has_ordinary_day(recent: pd.Series, reference: pd.Series) -> bool:
    """Whether one of the recent ratios is above the weak ones of the reference."""
    return (recent > reference.quantile(WEAK_DAY_LEVEL)).any()
