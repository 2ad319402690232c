"""Numbers, bands and flags, as people read them."""

import math
from collections.abc import Mapping
from typing import Any

from fusion_pipeline.util.text import decimals_for

EN_DASH = "\u2013"
NARROW_SPACE = "\u202f"
# What the report calls P10 to P90.
RANGE_NAME = "Likely range"
RANGE_NOTE = "Four days in five should end within their likely range."
# The flags of a forecast come first, and then the reasons why a day is not usable or not scored.
MEANINGS = {
    "gti_imputed": "weather is missing",
    "ai_imputed": "the learned forecast is a stand-in",
    "fallback_weights": "fixed weights",
    "capped": "cut to the physical limit",
    "impossible_input": "an external forecast was impossible, and is not used",
    "roof_changed": "the roof's performance has changed",
    "not_producing": "the roof gives next to nothing",
    "short_history": "the range rests on a short history",
    "snow": "snow may cover the roof",
    "readings_missing": "part of what was produced today is estimated",
    "excluded": "excluded by you",
    "no_data": "nothing was logged",
    "unfinished": "the day is not over",
    "stuck_value": "the log is stuck on one value",
    "copied": "the log is a copy of the day before",
    "spike": "a spike in the log",
    "output_in_the_dark": "output in the dark",
    "gaps_in_daylight": "gaps in the log",
    "inverter_off": "no output in sunshine",
    "above_capacity": "more than the arrays can give",
    "held_back": "output was curtailed (limited on purpose)",
}
# ALHM's linear variables. The others are weather columns, after WEATHER_VARIABLE_PREFIX.
VARIABLES = {
    "intercept": "Base",
    "expected": "The roof under the forecast sky",
    "ceiling": "The roof under a clear sky",
    "near_clearness": "Clearness around the hour",
    "day_clearness": "Clearness of the day",
}
WEATHER_VARIABLE_PREFIX = "near_mean_"
LEAGUE_NOTE = (
    "A weather model counts through the physics alone. Scaled means corrected by the roof's "
    "production on the 30 days before. Better and worse are against Fusion on the same days, in "
    "points, and sure if beyond their 95 % margin."
)


def band_name(confidence: float) -> str:
    """A confidence of 0.95 gives "95 % band"."""
    return f"{100 * confidence:g} % band"


def number(value: float, decimals: int | None = None) -> str:
    """Text with spaces between thousands, or a dash for NaN. The default decimals suit its size."""
    if math.isnan(value):
        return EN_DASH
    if decimals is None:
        decimals = decimals_for(value)
    return f"{value:z,.{decimals}f}".replace(",", NARROW_SPACE)


def range_in_words(day: Mapping[str, Any], decimals: int | None = None) -> str:
    """A day's P10 and P90, such as "likely 10.9 to 16.1"."""
    if math.isnan(day["p10_kwh"]):
        return "no range yet"
    if decimals is None:
        decimals = decimals_for(day["forecast_kwh"])
    return f"likely {number(day['p10_kwh'], decimals)} to {number(day['p90_kwh'], decimals)}"


def parts_of_today(today: Mapping[str, Any], decimals: int) -> list[tuple[str, str, str]]:
    """What adds up to `live_row_of_today`, each like ("7.2", "measured", "until 13:00")."""
    now = f"{today['remaining_from']:%H:%M}"
    parts = []
    if until := today["measured_until"]:
        parts.append((today["measured_kwh"], "measured", f"until {until:%H:%M}"))
    if round(today["estimated_kwh"], decimals):
        parts.append((today["estimated_kwh"], "estimated", f"until {now}"))
    parts.append((today["remaining_kwh"], "to come", f"from {now}"))
    return [(number(kwh, decimals), what, when) for kwh, what, when in parts]


def in_words(flags: str) -> str:
    """The meanings of flags that are separated by spaces. An unknown flag stands for itself."""
    return "; ".join(MEANINGS.get(flag, flag) for flag in flags.split())


def sentence(text: str) -> str:
    """The text with a capital in front."""
    return text[:1].upper() + text[1:]


def variable_in_words(name: str) -> str:
    """What the report calls one of ALHM's variables."""
    return VARIABLES.get(name, name.removeprefix(WEATHER_VARIABLE_PREFIX))


def left_out_in_words(counts: dict[str, int]) -> str:
    """A sentence on the days that a score leaves out, from their count by reason."""
    total = sum(counts.values())
    if not total:
        return "No day is left out."
    reasons = "; ".join(f"{in_words(reason)} on {count}" for reason, count in counts.items())
    return f"{total} {'day is' if total == 1 else 'days are'} left out: {reasons}."


def difference_in_words(row: Mapping[str, float]) -> str:
    """For a row of the league table, such as "worse by 2.1 ± 0.6"; empty for Fusion's own."""
    behind_points = row["behind_points"]
    margin_points = row["margin_points"]
    if math.isnan(behind_points):
        return ""
    if behind_points == 0:
        return "the same"
    side = "worse" if behind_points > 0 else "better"
    difference = f"{side} by {abs(behind_points):.1f}"
    if math.isnan(margin_points):
        return f"too few days to tell: {difference}"
    sureness = "surely" if abs(behind_points) > margin_points else "perhaps"
    return f"{sureness} {difference} ± {margin_points:.1f}"
