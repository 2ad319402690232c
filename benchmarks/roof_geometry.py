"""How well angles and shade are learned: on homes as they are, and on made-up roofs."""

import shutil
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

from benchmarks.support.arguments import argument_parser
from fusion_pipeline import job
from fusion_pipeline.config import Home, Site
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.stages import roof_geometry
from fusion_pipeline.solar.roof_geometry import Plane, without_angles
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days

LEARNED_DAYS = 120
# The log is begun anew after each so many days.
DAYS_BETWEEN_STARTS = 55
MAX_STARTS = 12

SOUTH = [Plane(5, 35, 180)]
EAST_WEST = [Plane(2.5, 30, 90), Plane(2.5, 30, 270)]
OPEN_SKY = [(0, 0)]
TREES = [(55, 0), (65, 35), (115, 40), (125, 0)]
RIDGE = [(90, 0), (130, 30), (230, 30), (270, 0)]
# A made-up roof begins in the July of its home's first year, and ends in the second winter.
MADE_UP_DAYS = 530
# What the flat array of a station gives for each kWp and kW/m², and what a made-up roof does.
STATION_EFFICIENCY = 0.85
ROOF_EFFICIENCY = 0.8


def changed(home: Home, site: Site, first: date, day_count: int) -> Home:
    """The home with another site and other days."""
    [name] = home.config.sites
    update = {"sites": {name: site}, "start": first, "end": first + timedelta(day_count - 1)}
    return Home(home.path, home.config.model_copy(update=update))


def computed(home: Home, *tables: schema.Table, only_geometry: bool = False) -> list[pd.DataFrame]:
    """These tables of the home's only site, after a run in memory."""
    config = home.config
    [name] = config.sites
    database, days = Database(None), Days(config.start, config.last_day())
    steps = job.DAY_AHEAD_STEPS
    if only_geometry:
        steps = (job.INPUT_STEPS[0], job.DailyStep(roof_geometry.STAGE))
    job.run_steps(steps, home, database, Request(days, is_forced=False))
    with database.reading() as session:
        return [session.read(table, name, days, config.timezone) for table in tables]


def learned_angles(home: Home) -> pd.DataFrame:
    """For each start: the row of `roof_geometry` after LEARNED_DAYS, with the angles left out."""
    [site] = home.config.sites.values()
    last_start = home.config.last_day() - timedelta(LEARNED_DAYS)
    starts = pd.date_range(home.config.start, last_start, freq=f"{DAYS_BETWEEN_STARTS}D")
    rows = []
    for start in starts[:MAX_STARTS].date:
        young = changed(home, without_angles(site), start, LEARNED_DAYS + 1)
        [geometry] = computed(young, schema.ROOF_GEOMETRY, only_geometry=True)
        rows.append(geometry.tail(1))
    fits = pd.concat(rows)
    true = site.arrays[0]
    error_deg = pvlib.irradiance.aoi(true.tilt, true.azimuth, fits["tilt"], fits["azimuth"])
    return fits.assign(error_deg=error_deg)


def angle_scores(home: Home) -> dict[str, float]:
    fits = learned_angles(home)
    error_deg = fits["error_deg"]
    return {
        "Starts": len(fits),
        "Error from the first day, degrees": error_deg.iloc[0],
        "Median error": error_deg.median(),
        "Largest error": error_deg.max(),
        "Sure fits": fits["is_sure"].sum(),
        "Largest error of a sure fit": error_deg[fits["is_sure"]].max(),
        "Within the stated uncertainty": (error_deg <= fits["uncertainty_deg"]).sum(),
        "Found as two planes": (fits["opposite_share"] > 0).sum(),
    }


def made_up_home(station: Home, folder: Path, planes: list[Plane], horizon: list) -> Home:
    """A roof under the light that a station's flat array measured. It states no horizon.

    Its sky is split by DIRINT and transposed by Perez, neither of which the forecast uses.
    """
    [(name, site)] = station.config.sites.items()
    [hours] = computed(station, schema.PRODUCTION_HOURS)
    hourly_ghi = 1000 * hours.set_index("period_start")["energy_kwh"] / site.kwp
    starts = pd.date_range(hourly_ghi.index[0], hourly_ghi.index[-1], freq="15min")
    sun = pvlib.solarposition.get_solarposition(
        starts + pd.Timedelta("7.5min"), site.latitude, site.longitude
    )
    height = np.cos(np.radians(sun["zenith"])).clip(lower=0)
    hour = sun.index.floor("h")
    shape = (height / height.groupby(hour).transform("mean")).fillna(0)
    ghi = shape * hourly_ghi.reindex(hour).to_numpy() / STATION_EFFICIENCY
    dni = pvlib.irradiance.dirint(ghi, sun["zenith"], sun.index).fillna(0)
    is_seen = sun["elevation"] > np.interp(sun["azimuth"], *np.transpose(horizon), period=360)

    power_kw = 0
    for kwp, tilt, azimuth in planes:
        light = pvlib.irradiance.get_total_irradiance(
            tilt, azimuth, sun["zenith"], sun["azimuth"], dni * is_seen, ghi,
            dhi=(ghi - dni * height).clip(lower=0), dni_extra=1367, model="perez",
        )  # fmt: skip
        power_kw += ROOF_EFFICIENCY * kwp * light["poa_global"].fillna(0).mask(ghi.isna()) / 1000

    home = Home(folder, station.config)
    shutil.copytree(station.inbox(name, "weather"), home.inbox(name, "weather"))
    home.inbox(name, "production").mkdir()
    log = pd.DataFrame({"period_start": starts, "power_kw": power_kw.round(4).to_numpy()})
    log.dropna().to_csv(home.inbox(name, "production") / "log.csv", index=False)
    arrays = [plane._asdict() for plane in planes]
    roof = Site.model_validate(site.model_dump(exclude_none=True) | {"arrays": arrays})
    return changed(home, roof, date(station.config.start.year, 7, 15), MADE_UP_DAYS)


def forecast_scores(home: Home) -> dict[str, float]:
    """Errors in % of mean production, and the days that are flagged as a changed roof."""
    tables = (schema.HOURLY_FORECASTS, schema.PRODUCTION_HOURS, schema.FORECASTS)
    forecast, produced, days = computed(home, *tables)
    hours = forecast.merge(produced[["period_start", "energy_kwh"]])
    local = hours["period_start"].dt.tz_convert(home.config.timezone).dt
    is_second_year = local.year > home.config.start.year
    by_day = hours.groupby("date")[["forecast_kwh", "energy_kwh"]].sum()
    is_late_autumn = by_day.index.month >= 11

    def error_kwh(rows: pd.DataFrame) -> float:
        return (rows["forecast_kwh"] - rows["energy_kwh"]).abs().sum()

    def error(rows: pd.DataFrame) -> float:
        return 100 * error_kwh(rows) / rows["energy_kwh"].sum()

    mornings = hours[is_second_year & local.month.isin([6, 7, 8]) & (local.hour < 12)]
    is_first = by_day.index.year == home.config.start.year
    return {
        "Second summer's mornings, hourly error": error(mornings),
        "The same, summed in kWh": error_kwh(mornings),
        "First November and December, daily error": error(by_day[is_late_autumn & is_first]),
        "Second November and December, daily error": error(by_day[is_late_autumn & ~is_first]),
        "Days flagged as a changed roof": days["flags"].str.contains("roof_changed").sum(),
    }


def made_up_scores(station: Home, folder: Path) -> pd.DataFrame:
    scores = {}
    for name, horizon in {"open": OPEN_SKY, "trees": TREES, "ridge": RIDGE}.items():
        home = made_up_home(station, folder / name, SOUTH, horizon)
        scores[name] = forecast_scores(home)
        if horizon is not OPEN_SKY:
            [site] = home.config.sites.values()
            stated = site.model_copy(update={"horizon": tuple(horizon)})
            stated_home = changed(home, stated, home.config.start, MADE_UP_DAYS)
            scores[f"{name}, stated"] = forecast_scores(stated_home)
    return pd.DataFrame(scores)


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("homes", nargs="*", type=Path, help="each with one array, rightly stated")
    parser.add_argument("--stations", nargs="+", type=Path, default=[], help="with a flat array")
    arguments = parser.parse_args()
    angles = {path.name: angle_scores(Home.load(path)) for path in arguments.homes}
    for path in arguments.stations:
        with tempfile.TemporaryDirectory() as folder:
            gable = made_up_home(Home.load(path), Path(folder, "gable"), EAST_WEST, OPEN_SKY)
            angles[f"east-west at {path.name}"] = angle_scores(gable)
            print(
                path.name,
                made_up_scores(Home.load(path), Path(folder)).round(1).to_string(),
                sep="\n",
            )
    print(pd.DataFrame(angles).round(1).to_string())
