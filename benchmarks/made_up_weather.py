"""The errors with several weather models and at longer leads, both made up.

HOME has one flat array, and hourly weather.csv and production.csv, so that its production is the
true irradiance. Its own weather is the first model, and the first lead.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.arguments import argument_parser
from fusion_pipeline.backtest import backtest
from fusion_pipeline.config import Home, Site
from fusion_pipeline.evaluation.metrics import OURS, lead_scores, scored_days, scores
from fusion_pipeline.forecast.leads import published_raw_weight
from fusion_pipeline.forecast.learned_model import LOW_SUN_W_M2
from fusion_pipeline.solar.pv import with_sun
from fusion_pipeline.util.days import HOUR

ERROR_CORRELATION = 0.6
MAX_LEAD_DAYS = 7
MAX_CLEARNESS = 1.25
# Another day lies so many days off: far enough for other weather, and near enough for the season.
OTHER_DAY_DISTANCES = np.r_[-24:-4, 5:25]
SEASON_DAYS = 61


class Sky:
    """A home's hourly forecast and true GHI in W/m²."""

    def __init__(self, home: Home) -> None:
        [(name, site)] = home.config.sites.items()
        self.path = home.inbox(name, "weather") / "weather.csv"
        self.weather = pd.read_csv(self.path, parse_dates=["period_start"])
        starts = self.weather["period_start"]
        log_path = home.inbox(name, "production") / "production.csv"
        power_kw = pd.read_csv(log_path, index_col=0, parse_dates=True)["power_kw"]

        self.forecast = self.weather["ghi"].to_numpy()
        true = 1000 * power_kw.reindex(starts).to_numpy() / site.kwp
        self.true = np.where(np.isnan(true), self.forecast, true)
        self.midnights = starts.dt.tz_convert(site.timezone).dt.normalize()
        self.clear = self._clear(site) + LOW_SUN_W_M2

    def _clear(self, site: Site) -> np.ndarray:
        starts = self.weather["period_start"]
        dates = self.midnights.dt.tz_localize(None)
        hours = pd.DataFrame({"date": dates, "period_start": starts, "period_end": starts + HOUR})
        return with_sun(site, hours)["ghi_clear"].to_numpy()

    def possible(self, ghi: np.ndarray) -> np.ndarray:
        return np.where(self.forecast > 0, ghi.clip(0, MAX_CLEARNESS * self.clear), 0).round(1)


def on_other_days(hourly: np.ndarray, seed: int) -> np.ndarray:
    hour = np.arange(len(hourly))
    distances = np.random.default_rng(seed).choice(OTHER_DAY_DISTANCES, len(hourly) // 24 + 1)
    shift = 24 * distances[hour // 24]
    is_inside = (hour + shift >= 0) & (hour + shift < len(hourly))
    return hourly[np.where(is_inside, hour + shift, hour - shift)]


def seasonal_mean(hourly: np.ndarray) -> np.ndarray:
    """Of the same hour of the day."""
    by_hour = pd.Series(hourly).groupby(np.arange(len(hourly)) % 24)
    means = by_hour.rolling(SEASON_DAYS, center=True, min_periods=1).mean()
    return means.droplevel(0).sort_index().to_numpy()


def second_model(sky: Sky) -> np.ndarray:
    """Its errors are the first's and another day's, mixed until size and correlation are right."""
    errors = sky.forecast - sky.true
    size = np.sqrt(seasonal_mean(errors**2)) + 1e-3
    other_errors = size * on_other_days((errors - seasonal_mean(errors)) / size, seed=1)
    own_share = ERROR_CORRELATION
    other_share = 1.0
    # Keeping it between darkness and the clear sky changes both, so the shares are tuned in turn.
    for _ in range(20):
        ghi = sky.possible(sky.true + own_share * errors + other_share * other_errors)
        size_ratio = (ghi - sky.true).std() / errors.std()
        correlation = np.corrcoef(ghi - sky.true, errors)[0, 1]
        own_share += ERROR_CORRELATION - correlation * size_ratio
        other_share /= size_ratio
    print(f"The second model's errors: {size_ratio:.2f} times as large, r = {correlation:.2f}")
    return ghi


def at_lead(sky: Sky, lead_days: int) -> pd.DataFrame:
    """A forecast that varies as much as the first, which keeps the published share of its skill."""
    clearness = sky.forecast / sky.clear
    typical = seasonal_mean(clearness)
    kept = published_raw_weight(lead_days, 1)
    other = on_other_days(clearness - typical, seed=10 + lead_days)
    blurred = typical + kept * (clearness - typical) + np.sqrt(1 - kept**2) * other
    issued_at = sky.midnights - pd.Timedelta(days=lead_days - 1, hours=6)
    if lead_days == 1:
        return sky.weather.assign(issued_at=issued_at)
    # Like Open-Meteo's history, a longer lead has radiation alone.
    ghi = sky.possible(blurred * sky.clear)
    return sky.weather[["period_start"]].assign(ghi=ghi, issued_at=issued_at)


def main(source: Path, folder: Path) -> None:
    home = Home.load(shutil.copytree(source, folder / "home"))
    confidence = home.config.fusion.confidence
    sky = Sky(home)
    second = second_model(sky)
    useless = sky.possible(on_other_days(sky.forecast / sky.clear, seed=2) * sky.clear)
    is_missing = np.arange(len(second)) // (24 * 30) % 4 == 1
    variants = {
        "One model": {},
        "The mean of two, as one column": {"ghi": (sky.forecast + second) / 2},
        "Two models": {"ghi__second": second},
        "Two, and a useless third": {"ghi__second": second, "ghi__useless": useless},
        "The second misses a month in four": {"ghi__second": np.where(is_missing, np.nan, second)},
    }
    rows = {}
    for name, columns in variants.items():
        sky.weather.assign(**columns).to_csv(sky.path, index=False)
        by_method = scores(scored_days(backtest(home)), confidence)
        rows[name] = by_method.loc[
            OURS, ["error_percent", "coverage_percent", "interval_score_kwh"]
        ]
        rows[name]["physics_percent"] = by_method.loc["GTI (physics)", "error_percent"]
    print(pd.DataFrame(rows).T.round(2).to_string())

    leads = [at_lead(sky, lead) for lead in range(1, MAX_LEAD_DAYS + 1)]
    pd.concat(leads).to_csv(sky.path, index=False)
    by_lead = lead_scores(backtest(home), confidence, MAX_LEAD_DAYS)
    shown = ["error_percent", "climate_percent", "coverage_percent", "p10_p90_percent"]
    print(by_lead[shown].round(1).to_string())


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("home", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(arguments.home, Path(scratch))
