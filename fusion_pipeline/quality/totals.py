"""Hourly and daily energy from the intervals of any number of files and inverters."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import clear_sky_factors, day_sums, duration_h, split_by_hour
from fusion_pipeline.quality.intervals import SERIES

# A longer interval gives the day's energy, but says little about each of its hours.
MAX_HOURLY_INTERVAL_H = 1.25
# Output below this share of kWp is an inverter that is waking up or falling asleep.
DROWSY_SHARE = 0.02
# The most of a day's sunshine that an inverter is taken to sleep through, at each end.
MAX_ASLEEP_SHARE = 0.15
TWILIGHT_SHARE = 0.01
COMPLETE_SHARE = 0.97
# For this long, an inverter that has logged is expected to go on.
INVERTER_MEMORY_DAYS = 30


def hourly_energy(rows: pd.DataFrame, hours: pd.DataFrame, kwp: float) -> pd.DataFrame:
    """`hours` with `energy_kwh` (NaN if unknown), `known_share`, `measured_share`, `is_resolved`
    and the day's `disagreement` between overlapping files.

    Of overlapping files one is chosen for each hour, and then the inverters are added.
    """
    dates = hours["date"].to_numpy()
    sunshine = (hours["ghi_clear"] + 1e-3) * duration_h(hours)
    weight = (sunshine / hours["date"].map(day_sums(sunshine, hours["date"]))).to_numpy()
    by_file = _by_file(rows, hours, kwp)
    by_file = by_file.assign(date=dates[by_file["hour"]], weight=weight[by_file["hour"]])

    by_inverter = _best(by_file, ["naming", "inverter"], "file")
    by_naming = by_inverter.groupby(["naming", "date", "hour"], as_index=False).agg(
        inverters=("inverter", "size"),
        energy_kwh=("energy_kwh", "sum"),
        **{x: (x, "min") for x in ("known_share", "measured_share", "is_resolved", "weight")},
        **{x: (x, "max") for x in ("disagreement", "file")},
    )
    by_naming = by_naming[by_naming["inverters"] >= _expected_inverters(by_naming)]
    best = _best(by_naming, [], "naming").set_index("hour").reindex(range(len(hours)))
    best = best.set_axis(hours.index)
    return hours.assign(
        energy_kwh=best["energy_kwh"],
        **best[["known_share", "measured_share", "disagreement"]].fillna(0),
        is_resolved=best["is_resolved"].eq(True),
    )


def _by_file(rows: pd.DataFrame, hours: pd.DataFrame, kwp: float) -> pd.DataFrame:
    """Each series' hours. A long interval is shared among them along the clear sky."""
    pieces = split_by_hour(rows, hours)
    of_period = rows.iloc[pieces["period"]].reset_index(drop=True)
    length_h = duration_h(of_period)
    share = pieces["overlap_h"] / length_h * clear_sky_factors(pieces, hours)
    hour_share = pieces["overlap_h"] / duration_h(hours).to_numpy()[pieces["hour"]]
    pieces = of_period[SERIES].assign(
        hour=pieces["hour"],
        energy_kwh=of_period["energy_kwh"] * share,
        known_share=hour_share,
        measured_share=hour_share * ~of_period["is_bridged"],
        is_resolved=(length_h <= MAX_HOURLY_INTERVAL_H) | (of_period["energy_kwh"] == 0),
        day_share=share.groupby(
            [pieces["period"], hours["date"].to_numpy()[pieces["hour"]]]
        ).transform("sum"),
    )
    # A long interval across midnight does not say which day its energy belongs to. One night's
    # rise of a counter is too little for that to matter.
    is_slight = (of_period["energy_kwh"] <= 2.5 * DROWSY_SHARE * kwp) & (length_h < 22)
    pieces = pieces[(length_h <= MAX_HOURLY_INTERVAL_H) | (pieces["day_share"] > 0.999) | is_slight]
    sums = dict.fromkeys(["energy_kwh", "known_share", "measured_share"], "sum")
    by_file = pieces.groupby([*SERIES, "hour"], as_index=False).agg(sums | {"is_resolved": "all"})
    return by_file.assign(
        energy_kwh=by_file["energy_kwh"] / by_file["known_share"], disagreement=0.0
    )


def _best(rows: pd.DataFrame, group: list[str], rival: str) -> pd.DataFrame:
    """For each hour in each group, the row of one rival: one that has the whole day if any does."""
    keys = [rows[key] for key in (*group, "date")]
    day_share, day_kwh, resolved_share = (
        values.groupby([*keys, rows[rival]]).transform("sum")
        for values in (
            rows["known_share"] * rows["weight"],
            rows["energy_kwh"],
            rows["is_resolved"] * rows["weight"],
        )
    )
    is_complete = day_share >= COMPLETE_SHARE
    totals_kwh = day_kwh.where(is_complete).groupby(keys)
    spread = 1 - totals_kwh.transform("min") / totals_kwh.transform("max")
    rows = rows.assign(
        rank=is_complete * (4 + 2 * (resolved_share > 0.5)) + rows["known_share"].round(3),
        disagreement=np.fmax(rows["disagreement"], spread),
    )
    return (
        rows.sort_values(["rank", "file"], kind="stable")
        .drop_duplicates([*group, "hour"], keep="last")
        .sort_index()
    )


def _expected_inverters(by_naming: pd.DataFrame) -> np.ndarray:
    """The most that have logged at once of late. A replacement leaves that number as it was."""
    if by_naming.empty:
        return np.zeros(0)
    most = by_naming.pivot_table("inverters", "date", "naming", "max")
    recent = most.rolling(f"{INVERTER_MEMORY_DAYS + 1}D").max().stack()
    return recent.reindex(pd.MultiIndex.from_frame(by_naming[["date", "naming"]])).to_numpy()


def with_sleep(hourly: pd.DataFrame, kwp: float) -> pd.DataFrame:
    """Many inverters log nothing while they sleep. Those hours of low sun are known zeros."""
    dates, sunshine = hourly["date"], hourly["ghi_clear"]
    is_logged = hourly["energy_kwh"] > 0
    is_asleep = pd.Series(False, hourly.index)
    for order in (slice(None), slice(None, None, -1)):
        logged_so_far = is_logged[order].groupby(dates).cumsum().sort_index()
        outside = day_sums(sunshine * (logged_so_far == 0), dates) / day_sums(sunshine, dates)
        edge_kwh = hourly["energy_kwh"].where(is_logged)[order].groupby(dates).first()
        sleeps = outside <= np.where(
            edge_kwh < DROWSY_SHARE * kwp, MAX_ASLEEP_SHARE, TWILIGHT_SHARE
        )
        # The hours outside production, and the rest of the hour at its edge.
        is_asleep |= (logged_so_far <= is_logged) & dates.map(sleeps)
    logged_kwh = (hourly["energy_kwh"] * hourly["known_share"]).fillna(0)
    return hourly.assign(
        energy_kwh=hourly["energy_kwh"].mask(is_asleep, logged_kwh),
        known_share=hourly["known_share"].mask(is_asleep, 1),
    )


def daily_energy(hourly: pd.DataFrame) -> pd.DataFrame:
    """By date: `energy_kwh` with gaps bridged, the `coverage` of the day's sunshine by the log
    and its short bridges, and the `measured_share` without those.

    Hours count by their clear-sky irradiance, so a log without night rows is complete.
    """
    dates, is_known = hourly["date"], hourly["known_share"] > 0
    sunshine = hourly["ghi_clear"] * duration_h(hourly)
    whole, known = day_sums(sunshine, dates), day_sums(sunshine * is_known, dates)
    has_log = is_known.groupby(dates).any()
    shares = {
        name: (day_sums(sunshine * hourly[column], dates) / whole).fillna(1).where(has_log, 0)
        for name, column in (("coverage", "known_share"), ("measured_share", "measured_share"))
    }
    energy_kwh = day_sums(hourly["energy_kwh"], dates) * (whole / known).where(known > 0, 1)
    return pd.DataFrame(shares).clip(upper=1).assign(energy_kwh=energy_kwh.where(has_log))
