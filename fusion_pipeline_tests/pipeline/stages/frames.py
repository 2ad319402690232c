"""Runs a home's stages on frames, for the tests of what the stages compute.

That leaves out the engine and the database, which take most of a run's time.
`test_changing_roofs.py` holds that the numbers are those of a real run.
"""

from datetime import timedelta
from functools import cache

import pandas as pd

from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.pipeline.ingest.inbox import SOURCES
from fusion_pipeline.pipeline.stages import STAGES
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days, day_numbers
from fusion_pipeline.util.frames import column_of, micros_of
from fusion_pipeline.util.hours import micros
from fusion_pipeline_tests.homes import stage_tables

ORDER = ["file", "inverter", "date", "period_start", "issued_at", "variable"]


@cache
def _empty_tables():
    with Database(None).reading() as session:
        return {table.name: session.read_all(table).iloc[:, 1:] for table in schema.TABLES}


@cache
def _file_rows(source, content, timezone):
    return source.read(File("file.csv", content, timezone))


class Frames(dict):
    """The rows of a home's one site by table name, without `site` and `fingerprint`.

    They are computed through the day `through`, by default the home's last, and by the stages up
    to the one that is named `up_to`.
    """

    def __init__(self, home, through=None, up_to=STAGES[-1].name):
        super().__init__(_empty_tables())
        self.home = home
        [(self.name, self.site)] = home.config.sites.items()
        self.read_inbox()
        stages = STAGES[: 1 + [stage.name for stage in STAGES].index(up_to)]
        self.compute(Days(home.config.start, through or home.config.last_day()), stages)

    def read_inbox(self):
        for source in SOURCES:
            folder = self.home.inbox(self.name, source.folder)
            files = [
                _file_rows(source, path.read_bytes(), self.site.timezone).assign(file=str(path))
                for path in folder.rglob("*.csv")
            ]
            rows = pd.concat(files) if files else _empty_tables()[source.table.name]
            order = [name for name in ORDER if name in rows]
            self[source.table.name] = rows.sort_values(order, ignore_index=True)

    def compute(self, days, stages=STAGES):
        """Computes these days, in place of any rows from their first on."""
        settings = self.home.config.fusion
        tomorrow = self.site.today() + timedelta(1)
        for stage in stages:
            frames = {
                table: self.read(table, look_back.around(days))
                for table, look_back in stage.reads(settings).items()
            }
            result = stage.compute(Task(self.site, settings, days, frames, tomorrow))
            for table, rows in result.rows.items():
                earlier = self[table.name]
                if len(earlier):
                    earlier = earlier[earlier["date"] < pd.Timestamp(days.first)]
                if len(earlier):
                    rows = pd.concat([earlier, rows], ignore_index=True)
                self[table.name] = rows
        return self

    def recompute(self, date):
        """Computes one day by itself, and keeps the rows of the later ones, as a backfill does."""
        before = dict(self)
        self.compute(Days(date, date))
        for name in (table.name for stage in STAGES for table in stage.tables):
            later = before[name][before[name]["date"] > pd.Timestamp(date)]
            if len(later):
                self[name] = pd.concat([self[name], later], ignore_index=True)

    def read(self, table, days):
        """The rows that touch these days."""
        rows = self[table.name]
        if not len(rows):
            return rows
        if "date" in rows:
            numbers = day_numbers(column_of(rows, "date"))
            touches = (numbers >= days.first.toordinal()) & (numbers <= days.last.toordinal())
        else:
            first_us, *_, last_us = micros(days.edges(self.site.timezone))
            has_begun = micros_of(rows, "period_start") < last_us
            touches = has_begun & (micros_of(rows, "period_end") > first_us)
        return rows if touches.all() else rows[touches].reset_index(drop=True)

    def daily_tables(self):
        """What `stage_tables` gives after a real run: each stage's table, in the stored types."""
        database = Database(None)
        with database.writing() as session:
            for stage in STAGES:
                session.insert(stage.table, self[stage.name].assign(site=self.name, fingerprint=""))
        return stage_tables(database)

    def joined(self, *names):
        """These daily tables side by side. Of two columns with one name, the first is kept."""
        rows = pd.concat([self[name] for name in names], axis="columns")
        return rows.loc[:, ~rows.columns.duplicated()].copy()


def on_frames(home):
    """What `run_in_memory` gives, in half the time."""
    return Frames(home).daily_tables()
