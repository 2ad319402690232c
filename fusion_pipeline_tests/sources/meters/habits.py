"""Made-up meters with a random mix of habits, and the days that Fusion makes of their logs."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from fusion_pipeline.config import Array, Site
from fusion_pipeline.evaluation.inspection import inspect_logs
from fusion_pipeline.solar.geometry import elevation_and_facing_sunshine
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.production import read_log
from fusion_pipeline.sources.meters.meter import Roof

DAY_COUNT = 36
PLACES = [
    {"latitude": 50.9, "longitude": 4.4, "timezone": "Europe/Brussels"},
    {"latitude": -34.9, "longitude": 138.6, "timezone": "Australia/Adelaide"},
    {"latitude": 39.7, "longitude": -105.0, "timezone": "America/Denver"},
]
# The first two have a change of the clocks in them.
FIRST_DAYS = ["2025-03-05", "2025-09-29", "2025-06-01", "2024-12-20"]
HABITS = {
    "lifetime": ["slips", "reads_zero", "strays", "hybrid", "freezes", "sleeps", "on_change"],
    "daily": ["stale", "sleeps", "on_change", "copies", "slips"],
    "power": ["slips", "sleeps", "on_change", "copies"],
}
TITLES = {"lifetime": "Total yield (kWh)", "daily": "Daily yield (kWh)", "power": "PV power (W)"}


@cache
def _sun(place_number, first_day, minutes):
    """By the end of each step, a flat roof's clear-sky kW for each kWp."""
    place = PLACES[place_number]
    first = pd.Timestamp(first_day)
    edges = [
        day.tz_localize(place["timezone"]) for day in (first, first + pd.Timedelta(days=DAY_COUNT))
    ]
    ends = pd.date_range(*edges, freq=f"{minutes}min")
    middles = ends - pd.Timedelta(minutes=minutes / 2)
    elevation_deg, _ = elevation_and_facing_sunshine(place["latitude"], place["longitude"], middles)
    return pd.Series(0.9 * np.sin(np.radians(elevation_deg)).clip(min=0), ends)


@dataclass
class Meter:
    """`kwh` is the truth, by the end of each step. No log shows the `hidden_days`."""

    site: Site
    form: str
    habits: set[str]
    last_digit_kwh: float
    kwh: pd.Series
    text: str = ""
    hidden_days: range = range(0)

    def days(self):
        """Each day's `reason`, whether it `is_right`, and whether it `is_hidden`."""
        file = File("log.csv", self.text.encode(), self.site.timezone, roof=Roof.of(self.site))
        days = inspect_logs([read_log(file).intervals], self.site.timezone, self.site)
        dates = (self.kwh.index - pd.Timedelta("1s")).tz_localize(None).normalize()
        true_kwh = self.kwh.groupby(dates).sum()[1:]
        days = days.reindex(true_kwh.index).assign(true_kwh=true_kwh)
        allowed_kwh = np.maximum(0.02 * true_kwh, self.last_digit_kwh + 0.01 * self.site.kwp)
        return days.assign(
            is_kept=days["is_usable"].eq(True),
            is_right=(days["energy_kwh"] - true_kwh).abs() <= allowed_kwh,
            is_hidden=np.isin(range(DAY_COUNT), self.hidden_days),
        )


def drawn_meter(seed):
    random = np.random.default_rng(seed)
    place_number = random.integers(len(PLACES))
    minutes = int(random.choice([5, 15, 30, 60]))
    kwp = round(random.uniform(1.5, 12), 1)
    site = Site(**PLACES[place_number], arrays=(Array(kwp=kwp, tilt=10, azimuth=180),))
    sun = _sun(place_number, random.choice(FIRST_DAYS), minutes)
    day = np.asarray((sun.index.tz_localize(None) - sun.index[0].tz_localize(None)).days)
    clouds = random.uniform(0.15, 1, DAY_COUNT + 1)[day] * random.uniform(0.7, 1, len(sun))
    kwh = kwp * sun * clouds * minutes / 60

    form = random.choice(list(HABITS))
    habits = {habit for habit in HABITS[form] if random.random() < 0.35}
    # A history has one sensor here, and no unit.
    if habits & {"hybrid", "freezes"}:
        habits -= {"on_change"}
    if "hybrid" in habits:
        habits -= {"freezes", "sleeps"}
    decimals = random.choice([0, 1, 2, 3] if form == "lifetime" else [1, 2, 3])
    decimals = 2 if "hybrid" in habits else decimals
    last_digit_kwh = 0 if form == "power" else 10.0**-decimals * (1 + ("freezes" in habits))
    meter = Meter(site, form, habits, last_digit_kwh, kwh)
    shown_kwh = _with_copies(meter, random, day) if "copies" in habits else kwh
    columns = _columns(meter, shown_kwh, random, day).round(0 if form == "power" else decimals)
    meter.text = _as_text(meter, _with_habits(meter, columns, shown_kwh > 0, random, day))
    return meter


def _spell(random, day, most_days):
    """Some days in a row, and which rows lie in them."""
    first = random.integers(10, DAY_COUNT - most_days - 3)
    days = range(first, first + random.integers(2, most_days + 1))
    return days, np.isin(day, days)


def _with_copies(meter, random, day):
    meter.hidden_days, is_copy = _spell(random, day, most_days=3)
    clock = 60 * meter.kwh.index.hour + meter.kwh.index.minute
    original = meter.kwh.groupby(clock.where(day == meter.hidden_days[0] - 1)).first()
    return meter.kwh.mask(is_copy, original.reindex(clock).fillna(0).to_numpy())


def _columns(meter, kwh, random, day):
    step_h = kwh.index.freq / pd.Timedelta("1h")
    title = TITLES[meter.form]
    if meter.form == "power":
        return pd.DataFrame({title: 1000 * kwh / step_h})
    if meter.form == "daily":
        return pd.DataFrame({title: kwh.groupby(day).cumsum()})

    flows_kwh = {title: kwh}
    if "freezes" in meter.habits:
        flows_kwh = {"Inverter 1 yield (kWh)": 0.6 * kwh, "Inverter 2 yield (kWh)": 0.4 * kwh}
    if "hybrid" in meter.habits:
        load_kwh = random.uniform(0.03, 0.12, len(kwh)) * meter.site.kwp * step_h
        stored_kwh = [0.0]
        for surplus_kwh in kwh - load_kwh:
            stored_kwh.append(min(max(stored_kwh[-1] + surplus_kwh, 0), meter.site.kwp))
        charge_kwh = np.diff(stored_kwh)
        flows_kwh = {
            title: kwh - charge_kwh,
            "Battery charge (kWh)": charge_kwh.clip(min=0),
            "Battery discharge (kWh)": (-charge_kwh).clip(min=0),
        }
    return random.uniform(900, 40_000) + pd.DataFrame(flows_kwh).cumsum()


def _with_habits(meter, columns, is_producing, random, day):
    habits = meter.habits
    values = columns.iloc[:, 0].copy()
    is_night = ~is_producing.rolling(3, min_periods=1, center=True).max().astype(bool)
    if "freezes" in habits:
        days, is_frozen = _spell(random, day, most_days=2)
        meter.hidden_days = range(days.start, days.stop + 1)
        columns.iloc[:, 1] = columns.iloc[:, 1].mask(is_frozen).ffill()
    if "stale" in habits:
        since_dawn = is_producing.groupby(day).cumsum()
        yesterday = values.groupby(day).last().shift().to_numpy()[day]
        values = values.mask((since_dawn > 0) & (since_dawn <= random.integers(1, 3)), yesterday)
    if "slips" in habits:
        _, has_slipped = _spell(random, day, most_days=12)
        values = values.mask(has_slipped, values * (0.001 if meter.form == "power" else 1000))
    if "strays" in habits:
        values.iloc[random.integers(50, len(values) - 50, 3)] *= random.choice([0, 0.5, 7])
    if "reads_zero" in habits and "hybrid" not in habits:
        values = values.mask(is_night, 0)
    columns.iloc[:, 0] = values.round(6)
    if "sleeps" in habits:
        columns = columns[~is_night]
    return columns


def _as_text(meter, columns):
    if "on_change" not in meter.habits:
        # pandas would write the same stamps, but seven times as slowly.
        stamps = [str(stamp) for stamp in columns.index.to_pydatetime()]
        return columns.set_axis(stamps).to_csv(index_label="time")
    states = columns.iloc[:, 0].dropna()
    states = states[states.diff() != 0]
    # A state on the full hour would look like an hourly statistic.
    stamps = states.index.tz_convert("UTC") + pd.Timedelta("4min")
    sensor = "sensor.pv_energy"
    if meter.form == "power":
        # It holds from its stamp on.
        stamps -= meter.kwh.index.freq
        sensor = "sensor.pv_power"
    rows = {"entity_id": sensor, "state": states.to_numpy(), "last_changed": stamps}
    return pd.DataFrame(rows).to_csv(index=False)
