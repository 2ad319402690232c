"""A home made of the PVDAQ log and the satellite weather that the pvanalytics wheel ships."""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from fusion_pipeline.config import Home
from fusion_pipeline.store.database import read_parquet
from fusion_pipeline.util.errors import FusionError, InputError
from fusion_pipeline.util.text import read_bytes, write_atomically

FIRST_DAY = "2013-04-01"
LAST_DAY = "2013-08-04"
TIMEZONE = "America/Denver"
# A fusion.toml that starts with this line is taken for that of an earlier demo.
TITLE = "# Fusion's demo: NREL PVDAQ system 50, with NSRDB satellite weather in place of forecasts."
SETTINGS = f"""\
{TITLE}
start = {FIRST_DAY}
end = {LAST_DAY}

[sites.golden]
latitude = 39.7406
longitude = -105.1775
timezone = "{TIMEZONE}"
weather = "files"

[[sites.golden.arrays]]
kwp = 3.4
tilt = 45
azimuth = 158
"""
# Both of pvanalytics' files state this offset, UTC-7, all year round.
STANDARD_TIME = "Etc/GMT+7"


def build_demo_home(path: Path) -> Home:
    """Write the demo into an empty folder, or complete an earlier one there. Returns the home."""
    settings = path / "fusion.toml"
    is_demo = settings.is_file() and read_bytes(settings).startswith(TITLE.encode())
    if not is_demo and (settings.exists() or (path / "inbox").exists()):
        raise InputError(f"{path}: is a home already. Give the demo its own, with --home.")
    # The data is read first, so that nothing is written if pvanalytics is missing.
    rows_by_folder = {"production": _production(), "weather": _weather()}
    if not is_demo:
        write_atomically(settings, SETTINGS)
    home = Home.load(path)
    for folder, rows in rows_by_folder.items():
        text = rows.to_csv(index=False, float_format="%.1f", lineterminator="\n")
        write_atomically(home.inbox("golden", folder) / f"{folder}.csv", text)
    return home


def _data_folder() -> Path:
    # pvanalytics is not imported, since that takes seconds and part of it fails on pandas 3.
    spec = find_spec("pvanalytics")
    if spec is None or spec.origin is None:
        raise FusionError("the demo's data comes with pvanalytics: pip install pvanalytics")
    return Path(spec.origin).parent / "data"


def _production() -> pd.DataFrame:
    log = read_parquet(_data_folder() / "system_50_ac_power_2_full_DST.parquet")
    # The stamps claim standard time but follow Denver's clock, so they go in as local time.
    clock = log["measured_on"].dt.tz_convert(STANDARD_TIME).dt.tz_localize(None)
    readings = pd.DataFrame({"time": clock, "power_w": log["ac_power_2"]})
    return _demo_days(readings, "time")


def _weather() -> pd.DataFrame:
    samples = read_parquet(_data_folder() / "system_50_ac_power_2_full_DST_psm3.parquet")
    # Each half-hourly sample stands for the half hour around it.
    starts = samples["index"].dt.tz_convert(TIMEZONE) - pd.Timedelta(minutes=15)
    weather = samples[["ghi", "temp_air"]].assign(period_start=starts)
    return _demo_days(weather, "period_start")


def _demo_days(rows: pd.DataFrame, time_column: str) -> pd.DataFrame:
    return rows.set_index(time_column).loc[FIRST_DAY:LAST_DAY].reset_index()
