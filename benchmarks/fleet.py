"""An ordinary daily run of many roofs: python benchmarks/fleet.py [--dask] [SIZE...]

Each roof has a year of history. To set that up in minutes, one roof's rows are copied to all, and
one roof's model to those with the same retraining day. The second daily run after that is timed.
"""

import argparse
import os
import shutil
import tempfile
from itertools import count
from pathlib import Path

import pandas as pd
import roofs
from measure import FUSION, cost_of

from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.engine.fingerprint import fingerprints
from fusion_pipeline.models.walk_forward import MATURE_REFIT_DAYS
from fusion_pipeline.stages.ai_forecasts.learned import retraining_phase
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database


def latitudes(size: int) -> dict[str, float]:
    """A place for each roof, such that the retraining days go round evenly."""
    places = (round(roofs.ROOF.latitude + n / 1e6, 6) for n in count(1))
    return {
        f"roof-{n:04}": next(
            x
            for x in places
            if retraining_phase(roofs.ROOF.model_copy(update={"latitude": x}))
            == n % MATURE_REFIT_DAYS
        )
        for n in range(size)
    }


def copy_rows(home: Home, tables: list[schema.Table], originals: dict[str, str]) -> None:
    prints = [fingerprints(home.config, site).lasting for site in originals]
    for table in tables:
        renamed = "copy AS site" + ", print AS fingerprint" * ("fingerprint" in table.column_names)
        with Database(home.database_path).writing() as session:
            session.execute(
                f"INSERT INTO {table.name} SELECT x.* REPLACE ({renamed}) FROM {table.name} x JOIN "
                "(SELECT unnest(?) AS copy, unnest(?) AS site, unnest(?) AS print) USING (site)",
                [list(originals), list(originals.values()), prints],
            )


def build_fleet(path: Path, size: int) -> Home:
    first = roofs.roof_with_history(path, 365)
    roofs.compute_below_dagster(first)
    days = Days(first.config.start, first.config.last_day())
    home = roofs.write_home(path, days, latitudes(size))
    names = list(home.config.sites)
    tables = [x for x in schema.TABLES if schema.SITE in x.columns and x != schema.MODEL_FITS]
    copy_rows(home, tables, dict.fromkeys(names, "roof"))
    for name in names:
        shutil.copytree(path / "inbox" / "roof", path / "inbox" / name, copy_function=os.link)
    shutil.rmtree(path / "inbox" / "roof")

    home = roofs.next_day(home)
    roofs.compute_below_dagster(Home(path, home.config.only(names[:MATURE_REFIT_DAYS])))
    originals = {
        x: names[n % MATURE_REFIT_DAYS] for n, x in enumerate(names) if n >= MATURE_REFIT_DAYS
    }
    copy_rows(home, [schema.MODEL_FITS], originals)
    for name, original in originals.items():
        shutil.copytree(path / "cache" / original, path / "cache" / name, copy_function=os.link)
    cost_of(*FUSION, "run", "--home", path)
    return home


def forecasts(path: Path) -> pd.DataFrame:
    with Database(path / "fusion.duckdb").reading() as session:
        query = "FROM forecasts JOIN forecast_uncertainty USING (site, date) WHERE date >= ?"
        return session.execute(f"{query} ORDER BY site, date", [roofs.LAST_DAY]).df()


def measure(folder: Path, size: int, with_dask: bool) -> None:
    home = build_fleet(folder / "local", size)
    if with_dask:
        shutil.copytree(home.path, folder / "dask")
    roofs.next_day(home)
    cost = cost_of(*FUSION, "run", "--home", home.path)
    print(f"{size} roofs: {cost}; {1000 * cost.seconds / size:.0f} ms a roof", flush=True)
    if with_dask:
        from distributed import LocalCluster

        with LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster:
            roofs.next_day(Home.load(folder / "dask"), f'scheduler = "{cluster.scheduler_address}"')
            seconds = cost_of(*FUSION, "run", "--home", folder / "dask").seconds
        pd.testing.assert_frame_equal(
            forecasts(home.path), forecasts(folder / "dask"), check_exact=True
        )
        print(f"{size} roofs on two Dask workers: {seconds:.1f} s, and the same numbers")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[100, 1000])
    parser.add_argument("--dask", action="store_true")
    arguments = parser.parse_args()
    for size in arguments.sizes:
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(folder), size, arguments.dask)
