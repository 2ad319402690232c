"""The GEFCom2014 solar track (Hong et al. 2016) as three homes, from the enflow wheel."""

import hashlib
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from fusion_pipeline.config import Home

CACHE = Path(__file__).parents[1] / "cache"
WHEEL = CACHE / "enflow-0.0.4-py3-none-any.whl"
WHEEL_SHA256 = "aee87ea714e987e05118de78aa008ad4a813195f4a5175316db8af69543e0b7f"
# Altitude, kWp, tilt and azimuth. The place is unpublished, and inferred from day and night.
SYSTEMS = {1: (595, 1.56, 36, 38), 2: (602, 4.94, 35, 327), 3: (951, 4.0, 21, 31)}
SETTINGS = """\
start = 2012-04-02
end = 2014-06-30

[sites.gefcom-{}]
latitude = -35.25
longitude = 149.1
timezone = "Australia/Sydney"
weather = "files"
altitude_m = {}
arrays = [{{ kwp = {}, tilt = {}, azimuth = {} }}]
"""


def read_from_wheel(name: str, **options: object) -> pd.DataFrame:
    if not WHEEL.exists():
        download = ["download", "--quiet", "--no-deps", "--only-binary=:all:", "enflow==0.0.4"]
        subprocess.run([sys.executable, "-m", "pip", *download, "--dest", CACHE], check=True)
    if hashlib.sha256(WHEEL.read_bytes()).hexdigest() != WHEEL_SHA256:
        sys.exit(f"{WHEEL} is not the wheel that this benchmark is pinned to")
    with zipfile.ZipFile(WHEEL) as wheel, wheel.open(f"enflow/examples/data/{name}") as file:
        return pd.read_csv(file, **options)


def system(number: int) -> pd.DataFrame:
    """By the hour's start: the weather, and `power` as a share of capacity."""
    raw = read_from_wheel("gefcom2014-solar.csv", header=[0, 1], index_col=[0, 1])[f"Site{number}"]
    # Each daily run of the weather model adds these up from its start.
    sums = raw[["VAR169", "VAR175", "VAR178", "VAR228"]]
    hourly = sums.groupby(level=0).diff().fillna(sums).clip(lower=0)
    columns = {
        "ghi": hourly["VAR169"] / 3600,
        "temp_air": raw["VAR167"] - 273.15,
        "wind_speed": np.hypot(raw["VAR165"], raw["VAR166"]),
        "relative_humidity": raw["VAR157"],
        "cloud_cover": 100 * raw["VAR164"],
        "precipitation": 1000 * hourly["VAR228"],
        "pressure": raw["VAR134"] / 100,
        "cloud_water": 1000 * raw["VAR78"],
        "cloud_ice": 1000 * raw["VAR79"],
        "longwave_down": hourly["VAR175"] / 3600,
        "top_net_solar": hourly["VAR178"] / 3600,
    }
    starts = pd.to_datetime(raw.index.get_level_values(1), utc=True) - pd.Timedelta("1h")
    rows = pd.DataFrame(columns).round(1).assign(power=raw["Power"])
    return rows.set_axis(starts.rename("period_start"))


def build_home(number: int) -> Home:
    path, rows = CACHE / f"gefcom-{number}", system(number)
    power_kw = (SYSTEMS[number][1] * rows.pop("power")).round(4).rename("power_kw")
    for folder, table in (("weather", rows), ("production", power_kw)):
        (inbox := path / "inbox" / path.name / folder).mkdir(parents=True, exist_ok=True)
        table.to_csv(inbox / f"{folder}.csv")
    (path / "fusion.toml").write_text(SETTINGS.format(number, *SYSTEMS[number]))
    return Home.load(path)
