"""Signs that a whole log is misread. Each takes assessed days and gives a warning, or None."""

import pandas as pd

MAX_NOON_OFFSET_H = 0.75
MIN_DAYS = 3
# A clock that ignores summer time is off for months, and right for the others.
BRIGHT_DAYS = 21
# Clear days lie near 1, so beyond these it is the unit and not the weather.
CLEARNESS_RANGE = (0.005, 30.0)
MAX_DISAGREEMENT = 0.1


def shifted(days: pd.DataFrame) -> str | None:
    days = days[days["reason"] != "stuck_value"].dropna(subset="noon_offset_h")
    # Clouds move a day's centre far less when it is bright.
    usual = days["clearness"].rolling(2 * BRIGHT_DAYS, center=True, min_periods=1).median()
    offsets_h = days["noon_offset_h"][days["clearness"] >= usual]
    if len(days) < MIN_DAYS or offsets_h.empty:
        return None
    offset_h = max(offsets_h.rolling(min(len(offsets_h), BRIGHT_DAYS)).median().dropna(), key=abs)
    if abs(offset_h) <= MAX_NOON_OFFSET_H:
        return None
    return (
        f"the log looks shifted: output is centred {abs(offset_h):.1f} h "
        f"{'later' if offset_h > 0 else 'earlier'} than solar noon and the arrays suggest; "
        "check its time zone, and the azimuth"
    )


def misscaled(days: pd.DataFrame) -> str | None:
    clearness = days["clearness"][days["clearness"] > 0]
    low, high = CLEARNESS_RANGE
    for is_off, word in ((clearness < low, "low"), (clearness > high, "high")):
        # Snow or a dead inverter leaves a trickle for days, but rarely for most of them.
        if is_off.mean() > 0.5 or (word == "high" and is_off.sum() >= MIN_DAYS):
            return f"the log looks too {word} by a factor of 1000; check its unit, and kwp"
    return None


def contradictory(days: pd.DataFrame) -> str | None:
    differing = days["disagreement"] > MAX_DISAGREEMENT
    if not differing.any():
        return None
    return (
        f"overlapping files disagree on {differing.sum()} of the days, and only one counts; if "
        "they are different inverters, give each an `inverter` name under [[sites.<name>.files]]"
    )


SUSPICIONS = (shifted, misscaled, contradictory)
