"""Hourly and daily energy from the intervals of one or more logs."""

import pandas as pd

from fusion_pipeline.days import clear_sky_factors, day_sums, duration_h, split_by_hour

# A longer interval gives the day's energy, but says little about each of its hours.
MAX_HOURLY_INTERVAL_H = 1.25


def hourly_energy(intervals: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """`hours` with `energy_kwh` (NaN if not logged), `logged_share` and `is_resolved`.

    `intervals` has an `energy_kwh` for each period and `file`, with the files in order of
    precedence. Where files overlap, an hour comes from the one that covers most of it. An interval
    that spans several hours is shared among them along the clear-sky shape.
    """
    pieces = split_by_hour(intervals, hours)
    period, hour = pieces["period"].to_numpy(), pieces["hour"].to_numpy()
    length_h = duration_h(intervals).to_numpy()[period]

    share = pieces["overlap_h"] / length_h * clear_sky_factors(pieces, hours)
    pieces = pieces.assign(
        file=pd.factorize(intervals["file"])[0][period],
        energy_kwh=intervals["energy_kwh"].to_numpy()[period] * share,
        is_resolved=length_h <= MAX_HOURLY_INTERVAL_H,
    )
    # A long interval across midnight does not say which day its energy belongs to.
    day_share = share.groupby([period, hours["date"].to_numpy()[hour]]).transform("sum")
    pieces = pieces[pieces["is_resolved"] | (day_share > 0.999)]

    by_file = pieces.groupby(["hour", "file"], as_index=False).agg(
        energy_kwh=("energy_kwh", "sum"),
        overlap_h=("overlap_h", "sum"),
        is_resolved=("is_resolved", "all"),
    )
    by_file["rank"] = by_file["overlap_h"].round(3)
    best = by_file.sort_values(["rank", "file"]).drop_duplicates("hour", keep="last")
    best = best.set_index("hour").reindex(range(len(hours))).set_axis(hours.index)
    logged_share = best["overlap_h"] / duration_h(hours)
    return hours.assign(
        energy_kwh=best["energy_kwh"] / logged_share,
        logged_share=logged_share.fillna(0),
        is_resolved=best["is_resolved"].eq(True),
    )


def daily_energy(hourly: pd.DataFrame) -> pd.DataFrame:
    """By date: `energy_kwh` with gaps bridged, and the `coverage` of the day's sunshine.

    Hours count by their clear-sky irradiance, so a log without night rows is complete.
    """
    dates, is_logged = hourly["date"], hourly["logged_share"] > 0
    sunshine = hourly["ghi_clear"] * duration_h(hourly)
    whole, logged = day_sums(sunshine, dates), day_sums(sunshine * hourly["logged_share"], dates)
    has_log = is_logged.groupby(dates).any()
    bridging = (whole / day_sums(sunshine * is_logged, dates)).where(logged > 0, 1)
    return pd.DataFrame(
        {
            "energy_kwh": (day_sums(hourly["energy_kwh"], dates) * bridging).where(has_log),
            "coverage": (logged / whole).fillna(1).where(has_log, 0).clip(upper=1),
        }
    )
