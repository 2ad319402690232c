import shutil

import pandas as pd
import pytest
import time_machine

from fusion_pipeline.config import Home
from fusion_pipeline.publish.exports import write_exports
from fusion_pipeline.publish.problems import record_problems
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.problems import Problem
from fusion_pipeline_tests.homes import (
    five_columns,
    local,
    on_days,
    run,
    site_toml,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.publish.made_up import (
    LOG,
    MARKED_DAY_KWH,
    MARKED_KW,
    MARKED_TODAY_KWH,
    MORNING,
    NAME,
    TODAY,
    WEATHER,
)


@pytest.fixture(scope="session")
def closed_home(tmp_path_factory):
    """A closed history, only to be read. The clocks go forward in its last week."""
    home = write_settings(tmp_path_factory.mktemp("home"), 23, site_toml(NAME) + site_toml("idle"))
    rows = five_columns(23)
    rows.loc[3, "y_actual"] = None
    write_file(home, "forecasts", rows, site=NAME)
    run(home)
    record_problems(home, {"finder": [Problem("readings_missing", "Nothing is logged.", "idle")]})
    write_exports(home, Database(home.database_path))
    return home


@pytest.fixture(scope="session")
def home_at_late_morning(tmp_path_factory):
    with time_machine.travel(local(TODAY, "11:07"), tick=False):
        home = write_settings(tmp_path_factory.mktemp("home"), None)
        write_file(home, "weather", WEATHER)
        write_file(home, "production", pd.concat([LOG[on_days(LOG, 0, TODAY - 1)], MORNING]))
        run(home)
        write_exports(home, Database(home.database_path))
    return home


@pytest.fixture
def home(home_at_late_morning, tmp_path):
    """A home with readings until 11:00 today, while the clock stands at 11:07."""
    with time_machine.travel(local(TODAY, "11:07"), tick=False):
        yield Home.load(shutil.copytree(home_at_late_morning.path, tmp_path / "home"))


@pytest.fixture
def marked_home(home):
    """That home, with the MARKED values in place of its forecasts."""
    kwh_by_table = {
        "live_forecasts": MARKED_DAY_KWH | MARKED_TODAY_KWH,
        "live_quarters": {column: kw / 4 for column, kw in MARKED_KW.items()},
        "hourly_forecasts": MARKED_KW,
    }
    with Database(home.database_path).writing() as session:
        for table, kwh in kwh_by_table.items():
            changes = ", ".join(f"{column} = {value}" for column, value in kwh.items())
            session.execute(f"UPDATE {table} SET {changes}")
    return home
