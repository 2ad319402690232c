"""A new home's first days beside a seasoned one's, and the priors that it starts from.

Each home has one site, with files of weather and production for most of a year. Those whose names
agree up to the first hyphen are a group, which is scored with the priors that the others choose.
"""

from datetime import timedelta
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.support.arguments import argument_parser
from fusion_pipeline.config import Home
from fusion_pipeline.forecast import bands, physics_calibration
from fusion_pipeline.forecast.physics_calibration import WINDOW_DAYS, Sky, Slopes
from fusion_pipeline.store.schema import RAW_INVERTER_LOGS, TRUE_LOG_REASONS
from fusion_pipeline.util.arrays import count, windows_before
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.pipeline.stages.frames import Frames

SEASONED_DAYS = 150
STARTS_PER_HOME = 6
RUN_DAYS = 60
PERIODS = ((1, 3), (4, 30), (31, 60))
# The priors are fitted on so many months of each home.
MONTHS_PER_HOME = 30
SLOPE_STEP = 0.1
# Three groups are few, and their best slopes differ by more than their size. Whole, those of two
# groups did worse on the third than slopes of zero. So only this share of them is kept.
KEPT_SHARE = 0.5


class NewFrames(Frames):
    """The stages' rows of a home that has no log from before its `start`."""

    def read_inbox(self) -> None:
        super().read_inbox()
        days = Days(self.home.config.start, self.home.config.last_day())
        self[RAW_INVERTER_LOGS.name] = self.read(RAW_INVERTER_LOGS, days)


def results_of(home: Home) -> pd.DataFrame:
    """By date. `actual_kwh` is NaN on a day that a backtest would not score."""
    frames = NewFrames(home)
    rows = frames.joined("forecasts", "forecast_uncertainty", "gti_forecasts", "solar_days")
    production = frames["daily_production"].set_index("date")
    is_scored = production["is_usable"] | production["reason"].isin(TRUE_LOG_REASONS)
    return rows.set_index("date").assign(
        actual_kwh=production["energy_kwh"].where(is_scored),
        usable_kwh=production["energy_kwh"].where(production["is_usable"]),
        roughness=production["roughness"],
    )


class Roof:
    """A home's whole history, and the new homes that begin within it."""

    def __init__(self, path: Path) -> None:
        self.home = Home.load(path)
        self.group = path.name.split("-")[0]
        [(self.name, self.site)] = self.home.config.sites.items()
        self.days = Days(self.home.config.start, self.home.config.last_day())
        self.seasoned = results_of(self.home)

    def new_home(self, first_day: int, size_factor: float) -> pd.DataFrame:
        """The results of a home whose log and `start` begin so many days into the history."""
        start = self.days.first + timedelta(first_day)
        arrays = [
            array.model_copy(update={"kwp": size_factor * array.kwp}) for array in self.site.arrays
        ]
        sites = {self.name: self.site.model_copy(update={"arrays": tuple(arrays)})}
        changes = {"start": start, "end": start + timedelta(RUN_DAYS - 1), "sites": sites}
        home = Home(self.home.path, self.home.config.model_copy(update=changes))
        rows = results_of(home).assign(day=np.arange(RUN_DAYS) + 1)
        return rows.join(self.seasoned.add_prefix("seasoned_")).assign(home=self.home.path.name)

    @cached_property
    def months(self) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
        """The days of many first months, and each column on the earlier days of their month."""
        rows = self.seasoned.eval("clearness = gti_kwh / clear_sky_kwh")
        rows = rows[["usable_kwh", "gti_kwh", "clear_sky_kwh", "roughness", *Sky._fields]]
        firsts = np.linspace(0, len(rows) - WINDOW_DAYS, MONTHS_PER_HOME, dtype=int)
        positions = firsts[:, None] + np.arange(WINDOW_DAYS)
        # With a gap between two months, no window reaches from one into the other.
        keys = 2 * WINDOW_DAYS * np.arange(len(firsts))[:, None] + np.arange(WINDOW_DAYS)
        rows = rows.iloc[positions.ravel()].set_axis(keys.ravel()).dropna(subset="usable_kwh")
        keys = rows.index.to_numpy()
        windows = windows_before(keys, rows.to_numpy(), keys, WINDOW_DAYS, WINDOW_DAYS)
        return rows, dict(zip(rows, np.moveaxis(windows, -1, 0), strict=True))

    def calibrated_kwh(self, prior: Slopes) -> np.ndarray:
        """The calibrated physics on the days of `months`."""
        rows, past = self.months
        return rows["gti_kwh"].to_numpy() * physics_calibration.physics_ratio(
            sky=Sky(*(rows[name].to_numpy() for name in Sky._fields)),
            past_sky=Sky(*(past[name] for name in Sky._fields)),
            past_ratios=past["usable_kwh"] / past["gti_kwh"],
            past_roughness=past["roughness"],
            prior=prior,
        )

    def score_scale(self, prior: Slopes) -> float:
        """The scale of the logistic distribution whose middle 95 % hold as many of its scores."""
        rows, past = self.months
        forecast_kwh = self.calibrated_kwh(prior)
        spreads_kwh = bands.LEAST_SPREAD_SHARE * rows["clear_sky_kwh"].to_numpy() + np.hypot(
            bands.spreads_by_sky(forecast_kwh, rows["clearness"].to_numpy()),
            bands.size_spread_kwh(forecast_kwh, count(past["usable_kwh"])),
        )
        scores = bands.scores(rows["usable_kwh"].to_numpy() - forecast_kwh, *spreads_kwh)
        return np.quantile(np.abs(scores), 0.95) / np.log(0.975 / 0.025)


@cache
def calibrated_error(roof: Roof, prior: Slopes) -> float:
    """The daily error of the roof's `calibrated_kwh`, as a share."""
    usable_kwh = roof.months[0]["usable_kwh"]
    return (roof.calibrated_kwh(prior) - usable_kwh).abs().sum() / usable_kwh.sum()


def chosen_priors(roofs: list[Roof]) -> tuple[Slopes, bands.ScorePrior]:
    """Steps to the neighbouring slopes with the least error, until none have less."""

    def error(prior: Slopes) -> float:
        return np.mean([calibrated_error(roof, prior) for roof in roofs])

    steps = np.array(list(product((0, -SLOPE_STEP, SLOPE_STEP), repeat=len(Slopes._fields))))
    prior, before = Slopes(0, 0, 0), None
    while prior != before:
        before = prior
        prior = min(map(Slopes._make, (before + steps).round(6).tolist()), key=error)
    prior = Slopes(*(KEPT_SHARE * slope for slope in prior))
    scale = np.mean([roof.score_scale(prior) for roof in roofs])
    return prior, bands.WEATHER_PRIOR._replace(scale=round(float(scale), 2))


def first_days(roof: Roof, phase: float) -> np.ndarray:
    """Evenly spaced over the days that have a seasoned home. `phase` is a share of the spacing."""
    spacing = (len(roof.days) - SEASONED_DAYS - RUN_DAYS) / STARTS_PER_HOME
    return (SEASONED_DAYS + spacing * (np.arange(STARTS_PER_HOME) + phase % 1)).astype(int)


def scores(rows: pd.DataFrame) -> pd.Series:
    actual_kwh = rows["actual_kwh"]

    def error(forecast: str) -> float:
        return 100 * (rows[forecast] - actual_kwh).abs().mean() / actual_kwh.mean()

    width_kwh = (rows["upper_kwh"] - rows["lower_kwh"]).mean()
    seasoned_width_kwh = (rows["seasoned_upper_kwh"] - rows["seasoned_lower_kwh"]).mean()
    return pd.Series(
        {
            "Error, %": error("forecast_kwh"),
            "Seasoned": error("seasoned_forecast_kwh"),
            "Width, times": width_kwh / seasoned_width_kwh,
            "In the band, %": 100 * actual_kwh.between(rows["lower_kwh"], rows["upper_kwh"]).mean(),
            "P10-P90, %": 100 * actual_kwh.between(rows["p10_kwh"], rows["p90_kwh"]).mean(),
            "From zero, %": 100 * (rows["lower_kwh"] == 0).mean(),
        }
    )


def main() -> None:
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("homes", nargs="+", type=Path)
    parser.add_argument("--shift", type=float, default=0, help="0.5 takes the starts in between")
    parser.add_argument("--size", type=float, default=1, help="a factor on the stated kWp")
    arguments = parser.parse_args()
    roofs = [Roof(path) for path in arguments.homes]
    groups = sorted({roof.group for roof in roofs})
    if len(groups) < 2:
        parser.error("To leave a group out, the homes must be of two groups or more.")

    print("On all:", *chosen_priors(roofs))
    starts = []
    for group in groups:
        prior, score_prior = chosen_priors([roof for roof in roofs if roof.group != group])
        print(f"Without {group}:", prior, score_prior)
        members = [roof for roof in roofs if roof.group == group]
        with (
            patch.object(physics_calibration, "PRIOR_SLOPES", prior),
            patch.object(bands, "WEATHER_PRIOR", score_prior),
        ):
            # The homes of a group share their weather, so they begin on different days.
            for position, roof in enumerate(members):
                days = first_days(roof, arguments.shift + position / len(members) / 2)
                starts += [roof.new_home(day, arguments.size) for day in days.tolist()]

    rows = pd.concat(starts).dropna(subset="actual_kwh")
    for first, last in PERIODS:
        by_home = rows[rows["day"].between(first, last)].groupby("home").apply(scores)
        by_home.loc["Mean"] = by_home.mean()
        print(f"\nDays {first} to {last} of {len(starts)} starts")
        print(by_home.round(2).to_string())


if __name__ == "__main__":
    main()
