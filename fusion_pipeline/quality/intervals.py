"""Faults of single intervals, and the gaps that are short enough to bridge.

Each day and series is judged by itself, so that no day depends on the next.
"""

import numpy as np
import pandas as pd

from fusion_pipeline.days import HOUR, duration_h

SERIES = ["naming", "inverter", "file"]
MAX_BRIDGE_H = 1.0
# Keeps the ratio of output to clear sky tame at dawn and dusk.
TWILIGHT_W_M2 = 30.0
SPIKE_FACTOR = 1.5
# A counter's last digit, or a late update, puts this much of full output into one short step.
COUNTER_SLACK_H = 0.25
STUCK_H = 2.0
STUCK_ROWS = 4
# Shares of the site's size. Coarse logs repeat low values, and inverters hold high ones.
MIN_STUCK_SHARE = 0.05
MIN_CLIPPING_SHARE = 0.45


def on_days(intervals: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """In order, with `power_kw`, and their middles' `date`, `series` and clear-sky `shape`."""
    rows = intervals.assign(file=pd.factorize(intervals["file"])[0])
    rows = rows.sort_values([*SERIES, "period_start"], ignore_index=True)
    middles = _middles(rows)
    hour = np.searchsorted(_seconds(hours["period_end"]), middles).clip(max=len(hours) - 1)
    rows = rows.assign(
        date=hours["date"].to_numpy()[hour],
        power_kw=rows["energy_kwh"] / duration_h(rows),
        shape=_shape(middles, hours),
        is_bridged=False,
    )
    return rows.assign(series=rows.groupby([*SERIES, "date"]).ngroup())


def spikes(rows: pd.DataFrame, kwp: float) -> pd.Series:
    """Far above both the site's size and the rest of the day, so a wrong size makes no spikes."""
    producing_kw = rows["power_kw"].where(rows["power_kw"] > 0).groupby(rows["series"])
    high_kw = rows["series"].map(producing_kw.quantile(0.85, interpolation="lower"))
    limit_kw = np.fmax(high_kw.where(producing_kw.transform("count") > 3), kwp)
    length_h = duration_h(rows)
    allowed_h = SPIKE_FACTOR * length_h + COUNTER_SLACK_H * rows["is_counted"]
    return (rows["energy_kwh"] > limit_kw * allowed_h) & (length_h <= 2)


def stuck(rows: pd.DataFrame, max_power_kw: float) -> pd.Series:
    """The same power for hours, unless it is the day's top and the sun could give more."""
    power_kw = rows["power_kw"]
    is_same = (power_kw.diff().abs() <= 1e-6 * power_kw) & (rows["series"].diff() == 0)
    run = (~is_same).cumsum()
    length_h = duration_h(rows).groupby(run)
    is_flat = (length_h.transform("sum") >= STUCK_H) & (length_h.transform("size") >= STUCK_ROWS)
    share = (
        rows.groupby(["naming", "date"])["inverter"].transform("nunique") * power_kw / max_power_kw
    )
    is_clipping = (
        (power_kw >= 0.98 * power_kw.groupby(rows["series"]).transform("max"))
        & (share >= MIN_CLIPPING_SHARE)
        & (rows["shape"].groupby(run).transform("min") > 3 * TWILIGHT_W_M2)
    )
    return is_flat & (share > MIN_STUCK_SHARE) & ~is_clipping


def with_bridges(rows: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """Fills each short gap with the clear sky, times the clearness on both of its sides."""
    following = rows.shift(-1)
    gap = following["period_start"] - rows["period_end"]
    is_short = (following["series"] == rows["series"]) & gap.between(
        HOUR / 3600, MAX_BRIDGE_H * HOUR
    )
    bridges = rows.assign(period_start=rows["period_end"], period_end=following["period_start"])
    bridges, following = bridges[is_short], following[is_short]
    clearness = (bridges["power_kw"] + following["power_kw"]) / (
        bridges["shape"] + following["shape"]
    )
    power_kw = clearness * _shape(_middles(bridges), hours)
    bridges = bridges.assign(energy_kwh=power_kw * duration_h(bridges), is_bridged=True)
    return pd.concat([rows, bridges], ignore_index=True)


def _seconds(stamps: pd.Series) -> np.ndarray:
    return stamps.to_numpy("datetime64[us]").astype(float) / 1e6


def _middles(periods: pd.DataFrame) -> np.ndarray:
    return (_seconds(periods["period_start"]) + _seconds(periods["period_end"])) / 2


def _shape(moments_s: np.ndarray, hours: pd.DataFrame) -> np.ndarray:
    """The clear sky between the middles of the hours, and level across midnight."""
    middles_s = pd.Series(_middles(hours)).groupby(hours["date"].to_numpy())
    hour = np.searchsorted(_seconds(hours["period_end"]), moments_s).clip(max=len(hours) - 1)
    within = np.clip(moments_s, *(middles_s.transform(x).to_numpy()[hour] for x in ("min", "max")))
    return np.interp(within, _middles(hours), hours["ghi_clear"]) + TWILIGHT_W_M2
