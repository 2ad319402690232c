"""Made-up homes, and ways to run and read them."""

import subprocess
import sys
from contextlib import contextmanager, nullcontext
from datetime import date, timedelta
from unittest import mock

import duckdb
import numpy as np
import pandas as pd
from pvlib.solarposition import get_solarposition

from fusion_pipeline import job
from fusion_pipeline.config import Home, Site
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.stages import STAGES
from fusion_pipeline.pipeline.stages.shared import weather as physics
from fusion_pipeline.roof import geometry
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days

START = date(2025, 3, 10)
BRUSSELS = {"latitude": 50.9, "longitude": 4.4, "timezone": "Europe/Brussels"}


def day(number):
    return START + timedelta(number)


def local(number, clock_time):
    """The moment at which Brussels' clocks show this time on that day."""
    return (
        pd.Timestamp(f"{day(number)} {clock_time}", tz=BRUSSELS["timezone"])
        .tz_convert("UTC")
        .to_pydatetime()
    )


def make_site(**changes):
    return Site(**BRUSSELS | {"arrays": [{"kwp": 5, "tilt": 35, "azimuth": 180}]} | changes)


def site_toml(name="roof", kwp=5.0, place=BRUSSELS):
    keys = "\n".join(f"{key} = {value!r}" for key, value in place.items())
    return (
        f'[sites."{name}"]\n{keys}\nweather = "files"\n'
        f'[[sites."{name}".arrays]]\nkwp = {kwp}\ntilt = 35\nazimuth = 180\n'
    )


def write_settings(path, days, sites=None, extra="", start=START):
    end = f"end = {start + timedelta(days - 1)}" if days else ""
    path.mkdir(parents=True, exist_ok=True)
    text = f"start = {start}\n{end}\n{sites or site_toml()}{extra}"
    (path / "fusion.toml").write_text(text, encoding="utf-8")
    return Home.load(path)


def write_file(home, folder, rows, name="data.csv", site="roof"):
    path = home.inbox(site, folder) / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(rows if isinstance(rows, str) else rows.to_csv(index=False))
    return path


def roof_history(days, kwp=5.0, start=START):
    """Hourly weather forecasts, and the log of a roof that is shaded in the afternoon."""
    random = np.random.default_rng(1)
    starts = Days(start, start + timedelta(days - 1)).hours("Europe/Brussels")["period_start"]
    sun = get_solarposition(pd.DatetimeIndex(starts + pd.Timedelta("30min")), 50.9, 4.4)
    number = starts.dt.tz_convert("Europe/Brussels").dt.date.factorize()[0]
    clearness, surprise = random.uniform([0.25, 0.9], [1, 1.1], (days, 2))[number].T
    ghi = 950 * clearness * np.sin(np.radians(sun["elevation"])).clip(lower=0).to_numpy()
    shade = np.where(sun["azimuth"] > 180, 0.3, 1)
    weather = pd.DataFrame(
        {"period_start": starts, "ghi": ghi.round(1), "temp_air": 20 * clearness}
    )
    log = pd.DataFrame({"period_start": starts, "power_kw": kwp * ghi / 1000 * shade * surprise})
    return weather, log


def make_home(path, days, kwp=5.0, extra=""):
    home = write_settings(path, days, site_toml(kwp=kwp), extra)
    weather, log = roof_history(days, kwp)
    write_file(home, "weather", weather)
    write_file(home, "production", log)
    return home


def five_columns(days, start=START):
    """Two noisy forecasts of a production that is 0.6 AI + 0.5 GTI - 1, give or take 0.3."""
    random = np.random.default_rng(2)
    sky = random.uniform(10, 30, days)
    ai, gti = sky + random.normal(0, 2, days), sky + random.normal(0, 2, days)
    return pd.DataFrame(
        {
            "date": pd.date_range(start, periods=days).date,
            "y_ai": ai,
            "y_gti": gti,
            "y_actual": 0.6 * ai + 0.5 * gti - 1 + random.normal(0, 0.3, days),
            "daylight_hours": 12.0,
        }
    ).round(3)


def on_days(rows, first, last=None):
    """Which hourly rows lie in the days with these numbers."""
    dates = rows["period_start"].dt.tz_convert("Europe/Brussels").dt.date
    return dates.between(day(first), day(first if last is None else last))


@contextmanager
def kept_open(home):
    """The home's database, whose file is opened once for the whole block.

    Opening it for each read and write, as Fusion does, takes a third of a short run.
    """
    database = Database(home.database_path)
    if not home.database_path.exists():
        with database.writing():
            pass
    with database.reading():
        yield database


def run(home, through=None, database=None):
    """A daily run, through the horizon or the given day. Returns its outcome.

    Pass the `database` where it matters how its file is opened.
    """
    with nullcontext(database) if database else kept_open(home) as database:
        request = job.catch_up(home.config, database, through or home.config.last_day())
        return job.run_steps(job.DAY_AHEAD_STEPS, home, database, request)


def backfill(home, days, database=None):
    """A run that computes `days` even where they are up to date. Returns its outcome."""
    with nullcontext(database) if database else kept_open(home) as database:
        return job.run_steps(job.DAY_AHEAD_STEPS, home, database, Request(days, is_forced=True))


def break_sites_under(monkeypatch, kwp):
    simulate = physics.simulate

    def simulate_or_fail(site, *rest):
        return simulate(site, *rest) if site.kwp >= kwp else 1 / 0

    monkeypatch.setattr(physics, "simulate", simulate_or_fail)


def shade_unlearned():
    """Keeps the shade of `roof_history` from the physics, as if no horizon could describe it."""
    return mock.patch.object(geometry, "fit_horizon", lambda *arguments: ())


def run_in_memory(home):
    database = Database(None)
    assert not run(home, database=database).failures
    return stage_tables(database)


def stage_tables(database):
    """Every stage's table, sorted and without the fingerprint."""
    with database.reading() as session:
        tables = {stage.name: session.read_all(stage.table) for stage in STAGES}
    return {
        name: rows.sort_values(["site", "date"], ignore_index=True).drop(columns="fingerprint")
        for name, rows in tables.items()
    }


def assert_same_tables(left, right, rows=slice(None), without=()):
    for name in left.keys() - set(without):
        pd.testing.assert_frame_equal(
            left[name][rows], right[name][rows], check_exact=True, obj=name
        )


def query(home, sql):
    with duckdb.connect(str(home.database_path)) as connection:
        return connection.execute(sql).df()


@contextmanager
def held_by_another_process(path):
    script = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    command = [sys.executable, "-c", script, str(path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        try:
            yield
        finally:
            holder.communicate(b"\n")


def told(result):
    """The problems of an ingestion or a fetch, each as a line."""
    return [str(problem) for problem in result.problems]
