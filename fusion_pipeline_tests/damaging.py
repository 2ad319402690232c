"""Ways to damage a file, and homes with a backup to try them on."""

import random
import shutil
from functools import cache

import duckdb

from fusion_pipeline import job
from fusion_pipeline.config import Home
from fusion_pipeline.serve.backup import keep_daily_backup
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import ISSUED_FORECASTS
from fusion_pipeline_tests.homes import day, kept_open, roof_history, write_file, write_settings

# Enough for a fitted model.
DAYS = 24
SITES_TABLE = (
    "site,latitude,longitude,timezone,kwp,tilt,azimuth,weather\n"
    "roof,50.9,4.4,Europe/Brussels,5,35,180,files\n"
)


def cut(path):
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2])


def empty(path):
    path.write_bytes(b"")


def garble(path):
    path.write_bytes(random.Random(0).randbytes(3000))


def flip_bytes(path):
    """Changes one byte in each tenth of the file, but for the first."""
    content = bytearray(path.read_bytes() or b" ")
    for tenth in range(1, 10):
        content[len(content) * tenth // 10] ^= 0x55
    path.write_bytes(content)


def make_folder(path):
    path.unlink()
    path.mkdir()


def make_file(path):
    """Puts a file in the place of the folder that has this one."""
    shutil.rmtree(path.parent)
    path.parent.write_text("not a folder")


def leave_wal(path, sql="INSERT INTO issued_forecasts FROM issued_forecasts"):
    """Leaves the write in the log, as a run does that is killed. Returns the log's path."""
    with duckdb.connect(str(path)) as connection:
        connection.execute("PRAGMA disable_checkpoint_on_shutdown")
        connection.execute(sql)
    return path.with_name(f"{path.name}.wal")


def issue(home, number):
    """Stores an issued forecast for the day with this number."""
    with Database(home.database_path).writing() as session:
        session.execute(
            "INSERT INTO issued_forecasts (site, date, issued_at, forecast_kwh) "
            f"VALUES ('roof', '{day(number)}', '{day(number - 1)}', {number})"
        )


def issued(home):
    """The numbers that `issue` was given."""
    with Database(home.database_path).reading() as session:
        return session.read_all(ISSUED_FORECASTS)["forecast_kwh"].tolist()


def files_in(folder):
    """The content of each file, but for locks."""
    paths = [path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def run_whole_job(home, request=None):
    """All steps with their checks and problems, but without Dagster. Returns the failures."""
    database = Database(home.database_path)
    request = request or job.catch_up(home.config, database, home.config.last_day())
    done = [job.run_and_check(step, home, database, request, {}) for step in job.STEPS]
    return [cause for of_step in done for cause in of_step.outcome.failures.values()]


def copy_of(build, tmp_path, tmp_path_factory):
    """The home that `build` makes, which is built only once."""
    built = _built(build, tmp_path_factory.getbasetemp())
    return Home.load(shutil.copytree(built.path, tmp_path / "home"))


@cache
def _built(build, folder):
    return build(folder / build.__name__)


def small_home(path):
    """It has one issued forecast and a log, and its first backup. Nothing has run."""
    home = write_settings(path, 3)
    write_file(home, "production", "a log")
    issue(home, 1)
    keep_daily_backup(home)
    return home


def used_home(path):
    """It has run, and has every kind of file, with a problem and a backup."""
    path.mkdir()
    (path / "sites.csv").write_text(SITES_TABLE)
    home = write_settings(path, DAYS, 'sites_file = "sites.csv"\n')
    weather, log = roof_history(DAYS)
    write_file(home, "weather", weather)
    write_file(home, "production", log)
    write_file(home, "misspelt", "a file that gives the home a problem")
    with kept_open(home):
        assert not run_whole_job(home)
    keep_daily_backup(home)
    return home
