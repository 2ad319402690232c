"""Homes that live on a moved clock, with a log at 15 minutes and weather from `loopback`."""

import os
import sys
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import time_machine

from benchmarks.support import loopback
from benchmarks.support.measure import Cost, cost_of
from fusion_pipeline.config import Home

# The clock is moved ahead, so that no file looks as if it were still being written.
FIRST_EVENING = datetime(datetime.now(UTC).year + 2, 6, 1, 19, 7, tzinfo=UTC)
MOVED_FUSION = [sys.executable, Path(__file__).with_name("moved_clock.py")]
Position = tuple[float, float]
ONE_ROOF = {"roof": (loopback.LATITUDE, loopback.LONGITUDE)}


@dataclass
class LivingHome:
    path: Path
    service: loopback.OpenMeteo

    @property
    def home(self) -> Home:
        with time_machine.travel(FIRST_EVENING):
            return Home.load(self.path)

    def set_up(self, history_days: int, positions: dict[str, Position], settings: str = "") -> None:
        """Writes its settings. All else but `settings` is the default."""
        self.path.mkdir(parents=True, exist_ok=True)
        rows = [f"{name},{y},{x},Europe/Brussels,5,35,180\n" for name, (y, x) in positions.items()]
        header = "site,latitude,longitude,timezone,kwp,tilt,azimuth\n"
        (self.path / "sites.csv").write_text(header + "".join(rows))
        start = FIRST_EVENING.date() - timedelta(history_days)
        top = f'start = {start}\nsites_file = "sites.csv"\n{settings}\n'
        (self.path / "fusion.toml").write_text(top + self.service.settings)

    def log(self, first_day: date, now: datetime) -> None:
        """Each site's file of `first_day` gets the readings from then until `now`."""
        starts = pd.date_range(first_day, now.replace(tzinfo=None), freq="15min")[:-1]
        clear_w_m2, clearness = loopback.sky(starts.to_numpy() + np.timedelta64(450, "s"))
        noise = np.random.default_rng(first_day.toordinal()).uniform(0.9, 1.1, len(starts))
        power_kw = clear_w_m2 * clearness * noise * 4.4 / 1000
        rows = pd.DataFrame({"period_start": starts.tz_localize(UTC), "power_kw": power_kw})
        text = rows.to_csv(index=False, float_format="%.3f")
        home = self.home
        for site in home.config.sites:
            path = home.inbox(site, "production") / f"{first_day}.csv"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
            written_s = now.timestamp() - 60
            os.utime(path, (written_s, written_s))

    def log_history(self) -> None:
        """One file for the days before the first evening's."""
        self.log(self.home.config.start, FIRST_EVENING.replace(hour=0, minute=0))

    def catch_up_with(self, now: datetime) -> None:
        """The day's log has grown until then, and the weather has a new issue."""
        self.service.issue = now.isoformat()
        if now.hour > 0:
            self.log(now.date(), now)

    def refresh(self, now: datetime) -> Cost:
        """`fusion run` at that moment."""
        self.catch_up_with(now)
        return cost_of(*MOVED_FUSION, now.isoformat(), "run", "--home", self.path)
