"""EMHASS's PV forecast and its adjuster, refitted weekly on 30 days. Runs in EMHASS's own venv.

Arguments: the site as JSON, a CSV of hourly weather and `actual_w`, and the CSV to write.
"""

import asyncio
import json
import logging
import sys
import warnings
from pathlib import Path

import emhass
import pandas as pd
from emhass.forecast import Forecast
from sklearn.exceptions import ConvergenceWarning

# EMHASS picks a real module and inverter by their power. This pair suits each other, and its output
# is scaled to the site.
MODULES, MODULE_W = 10, 400
WEEK, WINDOW = pd.Timedelta(days=7), pd.Timedelta(days=30)


def forecaster(site: dict, folder: Path) -> Forecast:
    [array] = site["arrays"]
    sensors = {
        "optimization_time_step": pd.Timedelta("1h"),
        "time_zone": site["timezone"],
        "method_ts_round": "nearest",
        "sensor_power_photovoltaics": "actual_w",
        "sensor_power_photovoltaics_forecast": "forecast",
        "sensor_power_load_no_var_loads": "load",
        "Latitude": site["latitude"],
        "Longitude": site["longitude"],
    }
    plant = {
        "pv_module_model": [MODULE_W],
        "pv_inverter_model": [MODULES * MODULE_W],
        "surface_tilt": [array["tilt"]],
        "surface_azimuth": [array["azimuth"]],
        "modules_per_string": [MODULES],
        "strings_per_inverter": [1],
    }
    options = {
        "delta_forecast_daily": pd.Timedelta(days=1),
        "adjusted_pv_solar_elevation_threshold": 10,
    }
    paths = {"root_path": Path(emhass.__file__).parent, "data_path": folder}
    result = Forecast(
        sensors, options, plant, {"passed_data": {}}, paths, logging.getLogger("emhass")
    )
    result.weather_forecast_method = "open-meteo"
    return result


def main(site_json: str, source: str, target: str) -> None:
    site, hours = json.loads(site_json), pd.read_csv(source, index_col=0, parse_dates=True)
    # EMHASS takes the sun at each stamp, so the stamps are the hours' middles.
    hours = hours.tz_convert(site["timezone"]).shift(freq="30min")
    model = forecaster(site, Path(target).parent)
    hours["forecast"] = model.get_power_from_weather(hours).astype(float)
    hours["forecast"] *= 1000 * site["arrays"][0]["kwp"] / (MODULES * MODULE_W)
    adjusted_w, clock = hours["forecast"].copy(), hours.index.tz_localize(None)
    for first in pd.date_range(clock[0] + WINDOW, clock[-1], freq=WEEK, normalize=True):
        model.adjust_pv_forecast_data_prep(hours[(clock >= first - WINDOW) & (clock < first)])
        asyncio.run(model.adjust_pv_forecast_fit(debug=True))
        week = hours[(clock >= first) & (clock < first + WEEK)]
        adjusted_w[week.index] = model.adjust_pv_forecast_predict(week[["forecast"]])[
            "adjusted_forecast"
        ]
    both = pd.DataFrame(
        {"EMHASS, physics": hours["forecast"], "EMHASS with its adjuster": adjusted_w}
    )
    (both.groupby(clock.normalize()).sum() / 1000).to_csv(target)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.filterwarnings("ignore", "invalid value", RuntimeWarning)  # pvlib's diode, at night
    main(*sys.argv[1:])
