"""Made-up roofs for the speed benchmarks: a log at 15 minutes, and five hourly weather columns."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from fusion_pipeline import job
from fusion_pipeline.config import Array, Home, Site
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days

ROOF = Site(
    latitude=50.9,
    longitude=4.4,
    timezone="Europe/Brussels",
    weather="files",
    arrays=(Array(kwp=5, tilt=35, azimuth=180),),
)
LAST_DAY = date(2025, 6, 1)


def inputs(days: Days) -> dict[str, str]:
    """The text of a file for each inbox folder."""
    hours, random = solar_hours(ROOF, days), np.random.default_rng(days.first.toordinal())
    day, size = pd.factorize(hours["date"])[0], len(hours)
    clearness = random.uniform(0.2, 1, len(days))[day]
    weather = {
        "ghi": hours["ghi_clear"] * clearness,
        "temp_air": 20 * clearness + random.normal(size=size),
        "wind_speed": random.uniform(0, 8, size),
        "relative_humidity": 100 - 50 * clearness + random.normal(size=size),
        "cloud_cover": (110 - 100 * clearness + random.normal(0, 10, size)).clip(0, 100),
    }
    kw = hours["clear_sky_kwh"] * clearness * random.normal(1, 0.12, len(days))[day]
    quarters = pd.date_range(hours["period_start"][0], periods=4 * size, freq="15min")
    log = {
        "period_start": quarters,
        "power_kw": np.repeat(kw.to_numpy(), 4) * random.uniform(0.9, 1.1, 4 * size),
    }
    return {
        "weather": hours[["period_start"]]
        .assign(**weather)
        .to_csv(index=False, float_format="%.1f"),
        "production": pd.DataFrame(log).to_csv(index=False, float_format="%.3f"),
    }


def write_home(path: Path, days: Days, latitudes: dict[str, float], settings: str = "") -> Home:
    path.mkdir(parents=True, exist_ok=True)
    rows = [f"{name},{x},4.4,Europe/Brussels,files,5,35,180\n" for name, x in latitudes.items()]
    header = "site,latitude,longitude,timezone,weather,kwp,tilt,azimuth\n"
    (path / "sites.csv").write_text(header + "".join(rows))
    top = f'start = {days.first}\nend = {days.last}\nsites_file = "sites.csv"\n'
    (path / "fusion.toml").write_text(top + settings)
    return Home.load(path)


def add_files(home: Home, name: str, texts: dict[str, str]) -> None:
    for site in home.config.sites:
        for folder, text in texts.items():
            home.inbox(site, folder).mkdir(parents=True, exist_ok=True)
            (home.inbox(site, folder) / name).write_text(text)


def next_day(home: Home, settings: str = "") -> Home:
    """As an evening finds it: today's log and tomorrow's weather have come, each in a new file."""
    today, tomorrow = home.config.last_day(), home.config.last_day() + timedelta(1)
    add_files(home, f"{today}.csv", {"production": inputs(Days(today, today))["production"]})
    add_files(home, f"{tomorrow}.csv", {"weather": inputs(Days(tomorrow, tomorrow))["weather"]})
    latitudes = {name: site.latitude for name, site in home.config.sites.items()}
    return write_home(home.path, Days(home.config.start, tomorrow), latitudes, settings)


def roof_with_history(path: Path, count: int) -> Home:
    """Its inbox alone. The last day has weather, and no log yet."""
    days = Days(LAST_DAY - timedelta(count - 1), LAST_DAY)
    home, texts = write_home(path, days, {"roof": ROOF.latitude}), inputs(days)
    add_files(
        home,
        "0-history.csv",
        texts | {"production": "".join(texts["production"].splitlines(True)[:-96])},
    )
    return home


def compute_below_dagster(home: Home) -> None:
    database = Database(home.database_path)
    job.run_steps(
        job.DAY_AHEAD_STEPS,
        home,
        database,
        job.catch_up(home.config, database, home.config.last_day()),
    )
