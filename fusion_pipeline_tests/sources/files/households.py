"""Made-up households, logged under names that say nothing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.production import QuestionError, read_log
from fusion_pipeline.sources.meters.meter import Roof
from fusion_pipeline.util.errors import InputError

STEP = pd.Timedelta("5min")
STEP_H = 1 / 12
PLACES = [
    (50.9, 4.4, "Europe/Brussels"),
    (60.2, 24.9, "Europe/Helsinki"),
    (40.4, -3.7, "Europe/Madrid"),
    (-33.9, 151.2, "Australia/Sydney"),
    (18.5, 73.9, "Asia/Kolkata"),
    (39.7, -105.0, "America/Denver"),
]


@dataclass
class Household:
    """`flows` tells what each column is, by its name."""

    file: File
    flows: dict[str, str]
    pv_kwh: float

    def outcome(self):
        """Whether it is read "right" or "wrong", or else "asked" about or "refused"."""
        try:
            log = read_log(self.file)
        except QuestionError:
            return "asked"
        except InputError:
            return "refused"
        error_kwh = abs(log.intervals["energy_kwh"].sum() - self.pv_kwh)
        # The log's rounding alone can cost a snowy week more than 2 %.
        return "right" if error_kwh <= max(0.02 * self.pv_kwh, 0.1) else "wrong"


def made_up_roof(random):
    """A roof, and its kW in each five minutes of some local days."""
    latitude, longitude, zone = PLACES[random.integers(len(PLACES))]
    roof = Roof(latitude, longitude, random.uniform(2, 12))
    first_day = pd.Timestamp("2024-01-01") + pd.Timedelta(days=random.integers(365))
    day_count = random.choice([3, 7, 14])
    times = pd.date_range(first_day, periods=288 * day_count, freq=STEP, tz=zone)

    utc = times.tz_convert("UTC")
    hour_angle = np.radians(15 * (utc.hour + utc.minute / 60 - 12) + longitude).to_numpy()
    declination = np.radians(-23.4) * np.cos(2 * np.pi * (first_day.day_of_year + 10) / 365)
    north = np.radians(latitude)
    swing = np.cos(north) * np.cos(declination)
    height = (np.sin(north) * np.sin(declination) + swing * np.cos(hour_angle)).clip(min=0)
    facing = 1 + random.uniform(-0.4, 0.4) * np.sin(hour_angle)
    clouds = np.repeat(random.uniform(0.1, 1, day_count), 288) * _wandering(random, len(times))
    return roof, pd.Series(0.85 * roof.kwp * height**1.15 * facing * clouds.clip(max=1), times)


def _wandering(random, size):
    return np.exp(np.interp(range(size), range(0, size, 9), random.normal(0, 0.3, -(-size // 9))))


def flows_kw(random, pv_kw):
    """The columns of a home with this PV, and perhaps with a battery and a car."""
    hour = (pv_kw.index.hour + pv_kw.index.minute / 60).to_numpy()
    pv = pv_kw.to_numpy()
    evening = np.exp(-(((hour - 19) / 2.5) ** 2))
    load = random.uniform(0.1, 0.6) * (1 + 2 * evening) * _wandering(random, len(pv))
    load += 2 * np.repeat(random.random(len(pv)) < 0.04, 4)[: len(pv)] * (hour > 6)
    flows = {"pv": pv, "load": load}

    is_home = np.repeat(random.random(len(pv)) < random.choice([0.4, 1]), 288)[: len(pv)]
    car_kw = {
        "none": 0 * pv,
        "night": 11.0 * (hour < 3),
        "timer": 3.7 * ((hour >= 10) & (hour < 15)),
        "surplus": (pv - load).clip(0, 11),
    }
    habit = random.choice(list(car_kw))
    if habit != "none":
        flows["car"] = car_kw[habit] * is_home
    surplus = pv - load - flows.get("car", 0)

    if random.random() < 0.6:
        charging = _charging_kw(surplus, capacity_kwh=random.uniform(3, 15))
        surplus = surplus - charging
        if random.random() < 0.5:
            flows["battery"] = charging * random.choice([-1, 1])
        else:
            flows |= {"charge": charging.clip(min=0), "discharge": (-charging).clip(min=0)}
    flows |= {"export": surplus.clip(min=0), "import": (-surplus).clip(min=0)}
    if random.random() < 0.3:
        flows["self-use"] = np.minimum(pv, load)
    return pd.DataFrame(flows, pv_kw.index)


def _charging_kw(surplus_kw, capacity_kwh):
    stored_kwh = [0.0]
    for kw in surplus_kw.clip(-3, 3).tolist():
        stored_kwh.append(min(capacity_kwh, max(0, stored_kwh[-1] + kw * STEP_H)))
    return np.diff(stored_kwh) / STEP_H


def household(random, roof, pv_kw, has_pv=True, left_out_share=0.0):
    """A log of the home's flows in any order, unit and step; half of them with the roof known."""
    flows = flows_kw(random, pv_kw)
    kept = [name for name in flows if name != "pv" and random.random() >= left_out_share]
    # Without PV, it is the log of a meter, which has both directions.
    kept = random.permutation(sorted({*kept, "pv"} if has_pv else {*kept, "import", "export"}))
    minutes = random.choice([5, 15, 60])
    means_kw = flows[kept].resample(f"{minutes}min").mean()

    form = random.choice(["kW", "W", "kWh", "counter"])
    if "battery" in kept and form == "counter":
        form = "kWh"
    energy_kwh = means_kw * minutes / 60
    forms = {"kW": means_kw, "W": 1000 * means_kw, "kWh": energy_kwh}
    values = forms.get(form, 700 + energy_kwh.cumsum()).round(0 if form == "W" else 3)
    stems = ["".join(random.choice(list("bdfgjqxz"), 5)) for _ in kept]
    if random.random() < 0.3:
        stems = [f"c{number}" for number in range(len(kept))]
    names = [f"{stem} ({form.replace('counter', 'kWh')})" for stem in stems]

    zone = str(pv_kw.index.tz)
    text = values.set_axis(names, axis="columns").tz_localize(None).to_csv(index_label="t")
    file = File("log.csv", text.encode(), zone, roof=roof if random.random() < 0.5 else None)
    return Household(file, dict(zip(names, kept.tolist(), strict=True)), pv_kw.sum() * STEP_H)
