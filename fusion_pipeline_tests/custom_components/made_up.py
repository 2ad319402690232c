"""A made-up `home-assistant.json`."""

import pandas as pd

BERLIN = "Europe/Berlin"


def export(first_day="2026-06-01", days=2, timezone=BERLIN, stale_at="2027-01-01T00:00:00+00:00"):
    """On the nth day, the roof gives n kW from 10:00 to 12:00 and 2n kW from then to 14:00."""
    midnights = pd.date_range(first_day, periods=days + 1, tz=timezone)
    starts = pd.date_range(midnights[0], midnights[-1], freq="30min", inclusive="left")
    day_numbers = midnights.searchsorted(starts, side="right")
    shape = starts.hour.map(lambda hour: {10: 1, 11: 1, 12: 2, 13: 2}.get(hour, 0))
    half_hours = [
        {
            "period_start": start.isoformat(),
            "pv_estimate": power_kw,
            "pv_estimate10": power_kw / 3,
            "pv_estimate90": power_kw * 4 / 3,
        }
        for start, power_kw in zip(starts, (day_numbers * shape).tolist(), strict=True)
    ]
    energy_kwh = {str(midnights[day].date()): 6 * (day + 1) for day in range(days)}
    return {
        "id": "id of roof",
        "issued_at": midnights[0].isoformat(),
        "stale_at": stale_at,
        "problems": [],
        "energy_kwh": energy_kwh,
        "p10_kwh": {day: day_kwh - 1 for day, day_kwh in energy_kwh.items()},
        "p90_kwh": {day: day_kwh + 1 for day, day_kwh in energy_kwh.items()},
        "detailedForecast": half_hours,
        "detailedHourly": half_hours[::2],
    }


def older_export():
    """As a Fusion gave it that had no ids, daily quantiles or problems."""
    newer_keys = {"id", "p10_kwh", "p90_kwh", "problems"}
    return {key: value for key, value in export().items() if key not in newer_keys}


def problem(code, message="look at it", severity="warning", lost_kwh=None):
    return {
        "code": code,
        "severity": severity,
        "since": "2026-05-30",
        "message": message,
        "lost_kwh": lost_kwh,
    }
