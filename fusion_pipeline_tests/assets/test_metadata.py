from datetime import date

import dagster as dg
import pandas as pd
import pytest

from fusion_pipeline import build_definitions, job
from fusion_pipeline.assets import metadata
from fusion_pipeline.assets.specs import COLUMN_INPUTS
from fusion_pipeline.publish.problems import record_problems
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.public import PUBLIC_TABLES
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.problems import Problem, run_failure
from fusion_pipeline_tests.homes import day, write_settings


@pytest.mark.parametrize(
    ("sites", "expected"),
    [
        (["a"], {"energy_kwh": 1.23, "is_usable": False, "reason": "snow"}),
        (["b"], {"energy_kwh": 2.0, "is_usable": True, "reason": "none"}),
        (
            ["a", "b"],
            {"energy_kwh": 3.23, "is_usable": "1 of 2 sites", "reason": "snow (1 of 2 sites)"},
        ),
    ],
)
def test_a_day_shows_rounded_figures_and_words(sites, expected):
    view = PUBLIC_TABLES["daily_production"]
    rows = pd.DataFrame(
        [("a", day(0), 1.23456, False, "snow"), ("b", day(0), 2.0, True, None)],
        columns=view.column_names,
    )
    with Database(None).writing() as session:
        session.insert(view, rows)
        shown = metadata.of_days(session, view, sites, Days(day(0), day(1)))
    assert shown == {
        str(day(0)): {metadata.ROW_COUNT: 2, metadata.PARTITION_ROW_COUNT: len(sites)} | expected,
        str(day(1)): {metadata.ROW_COUNT: 2, metadata.PARTITION_ROW_COUNT: 0},
    }


def test_a_day_has_the_problems_that_its_step_and_earlier_ones_have_found(tmp_path):
    home = write_settings(tmp_path, 8)
    found = {
        "daily_production.log_is_on_time": [Problem("log_shifted", "", "roof", day(3))],
        "daily_production.log_is_to_scale": [Problem("size_mismatch", "", "roof", date.max)],
        "daily_production.all_sites_done": [run_failure("broken")],
        "forecasts.has_weather": [Problem("weather_missing", "", "roof", day(1))],
    }
    record_problems(home, found)
    [step] = [step for step in job.DAILY_STEPS if step.name == "daily_scale"]
    assert metadata.first_days_of_problems(home, step, str(day(7))) == {
        "log_shifted": str(day(3)),
        "size_mismatch": str(day(7)),
    }


def test_column_lineage_names_columns_of_the_assets_above(tmp_path):
    graph = build_definitions(write_settings(tmp_path, 1).path).resolve_asset_graph()
    assert COLUMN_INPUTS.keys() >= PUBLIC_TABLES.keys()
    for name in COLUMN_INPUTS:
        above = dg.AssetSelection.assets(name).upstream(include_self=False).resolve(graph)
        lineage = graph.get(dg.AssetKey(name)).metadata["dagster/column_lineage"]
        for column, inputs in lineage.deps_by_column.items():
            assert column in schema.TABLES_BY_NAME[name].column_names
            for each in inputs:
                assert each.asset_key in above, (name, each)
                table = schema.TABLES_BY_NAME[each.asset_key.to_user_string()]
                assert each.column_name in table.column_names
