"""The time and memory of an ordinary daily run of many roofs.

Each roof has a place of its own, and a year of history with the default weather models. To set that
up in minutes, one roof's rows are copied to all, and one roof's model to those with the same
retraining day. The second daily run after that is timed.
"""

import os
import shutil
import tempfile
from datetime import timedelta
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import time_machine

from benchmarks.support import loopback, roofs
from benchmarks.support.arguments import argument_parser
from benchmarks.support.living import FIRST_EVENING, ONE_ROOF, LivingHome, Position
from fusion_pipeline.config import Home
from fusion_pipeline.forecast.walk_forward import MATURE_REFIT_DAYS, retraining_phase
from fusion_pipeline.pipeline.engine.planning import fingerprints
from fusion_pipeline.pipeline.stages import GRAPH, ai_forecasts
from fusion_pipeline.sources.services.open_meteo import OpenMeteo
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database

HISTORY_DAYS = 365
HISTORY_CHUNK_DAYS = OpenMeteo.history_chunk_days
PLACES_IN_A_ROW = 32
SECOND_EVENING = FIRST_EVENING + timedelta(1)
TIMED_EVENING = FIRST_EVENING + timedelta(2)


def position(number: int) -> Position:
    """On a grid of places, and such that the retraining days go round evenly."""
    row, column = divmod(number, PLACES_IN_A_ROW)
    longitude = round(loopback.LONGITUDE + (1 + column) / 100, 2)
    for shift in count():
        latitude = round(loopback.LATITUDE + row / 100 + shift / 1e6, 6)
        site = roofs.ROOF.model_copy(update={"latitude": latitude, "longitude": longitude})
        if retraining_phase(site) == number % MATURE_REFIT_DAYS:
            break
    return latitude, longitude


def copy_rows(home: Home, table: schema.Table, originals: dict[str, str]) -> None:
    """Gives each site the rows of its original, under its own name, place and fingerprint."""
    stage_of = {stage.table: stage for stage in GRAPH.stages}
    stage = (stage_of | {schema.MODEL_FITS: ai_forecasts.STAGE}).get(table, GRAPH.stages[-1])
    unused_keys = GRAPH.unused_keys(stage)
    prints = [fingerprints(home.config, site, unused_keys).lasting for site in originals]
    places = [home.config.sites[site].place for site in originals]
    own = {
        "site": "copy",
        "place": "own_place",
        "weather_place": "own_place",
        "subject": "regexp_replace(subject, '^[^ ]+', own_place)",
        "fingerprint": "own_print || regexp_replace(fingerprint, '^[^ ]+', '')",
    }
    renamed = ", ".join(f"{own[name]} AS {name}" for name in own if name in table.column_names)
    is_original = "site = original" if schema.SITE in table.columns else "true"
    with Database(home.database_path).writing() as session:
        session.execute(f"CREATE OR REPLACE TEMP TABLE source AS FROM {table.name}")
        session.execute(
            "CREATE OR REPLACE TEMP TABLE copies AS SELECT unnest(?) AS copy, "
            "unnest(?) AS original, unnest(?) AS own_print, unnest(?) AS own_place",
            [list(originals), list(originals.values()), prints, places],
        )
        insert = (
            f"INSERT INTO {table.name} SELECT source.* REPLACE ({renamed}) "
            f"FROM source JOIN copies ON {is_original}"
        )
        if table != schema.FETCHED_WEATHER:
            session.execute(insert)
            return
        # The rows lie as a backfill leaves them: in chunks of days, and there by place.
        for chunk in range(HISTORY_DAYS // HISTORY_CHUNK_DAYS + 1):
            for names in np.array_split(list(originals), 1 + len(originals) // 20):
                session.execute(
                    f"{insert} WHERE (period_end::DATE - ?) // ? = ? AND list_contains(?, copy) "
                    "ORDER BY copy, source.rowid",
                    [home.config.start, HISTORY_CHUNK_DAYS, chunk, names.tolist()],
                )


def build_fleet(fleet: LivingHome, size: int) -> None:
    fleet.set_up(HISTORY_DAYS, ONE_ROOF)
    fleet.log_history()
    fleet.refresh(FIRST_EVENING)

    positions = {f"roof-{number:04}": position(number) for number in range(size)}
    names = list(positions)
    fleet.set_up(HISTORY_DAYS, positions)
    home = fleet.home
    for table in schema.TABLES:
        if table not in (schema.MODEL_FITS, schema.SERVICE_CALLS, schema.RUNS):
            copy_rows(home, table, dict.fromkeys(names, "roof"))
    for name in names:
        shutil.copytree(fleet.path / "inbox" / "roof", fleet.path / "inbox" / name)
    shutil.rmtree(fleet.path / "inbox" / "roof")

    # One roof for each retraining day gets a model of its own.
    pioneers = names[:MATURE_REFIT_DAYS]
    with time_machine.travel(SECOND_EVENING):
        roofs.compute_below_dagster(Home(home.path, home.config.only(pioneers)))
    others = names[len(pioneers) :]
    originals = {name: pioneers[number % len(pioneers)] for number, name in enumerate(others)}
    if originals:
        copy_rows(home, schema.MODEL_FITS, originals)
    cache = fleet.path / "cache"
    for name, original in originals.items():
        shutil.copytree(cache / original, cache / name, copy_function=os.link)
    fleet.refresh(SECOND_EVENING)


def forecasts(path: Path) -> pd.DataFrame:
    with Database(path / "fusion.duckdb").reading() as session:
        query = "FROM forecasts JOIN forecast_uncertainty USING (site, date) WHERE date >= ?"
        return session.execute(f"{query} ORDER BY site, date", [FIRST_EVENING.date()]).df()


def measure(folder: Path, service: loopback.OpenMeteo, size: int, with_dask: bool) -> None:
    local = LivingHome(folder / "local", service)
    build_fleet(local, size)
    if with_dask:
        shutil.copytree(local.path, folder / "dask")
    service.request_count = 0
    cost = local.refresh(TIMED_EVENING)
    each_ms = 1000 * cost.seconds / size
    print(f"{size} roofs: {cost}; {each_ms:.0f} ms a roof; {service.request_count} requests")
    print(f"Their database: {local.home.database_path.stat().st_size / 1e9:.2f} GB", flush=True)
    if not with_dask:
        return

    from distributed import LocalCluster

    on_dask = LivingHome(folder / "dask", service)
    settings = on_dask.path / "fusion.toml"
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster:
        settings.write_text(f'scheduler = "{cluster.scheduler_address}"\n{settings.read_text()}')
        seconds = on_dask.refresh(TIMED_EVENING).seconds
    pd.testing.assert_frame_equal(forecasts(local.path), forecasts(on_dask.path), check_exact=True)
    print(f"{size} roofs on two Dask workers: {seconds:.1f} s, and the same numbers")


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[100, 1000])
    parser.add_argument("--dask", action="store_true")
    arguments = parser.parse_args()
    for size in arguments.sizes:
        with tempfile.TemporaryDirectory() as folder, loopback.open_meteo() as service:
            measure(Path(folder), service, size, arguments.dask)
