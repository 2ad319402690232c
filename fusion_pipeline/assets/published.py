"""The unpartitioned assets at the end of each run: scores, exports and the report."""

import math

import dagster as dg

from fusion_pipeline.assets.failures import reported_plainly
from fusion_pipeline.assets.metadata import check_result, table_metadata
from fusion_pipeline.config import Home
from fusion_pipeline.evaluation import odd_hours
from fusion_pipeline.evaluation import scores as forecast_scores
from fusion_pipeline.publish.exports import write_exports
from fusion_pipeline.publish.report import render_report
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.text import write_atomically

SCORES = schema.FORECAST_SCORES.name
# The asset's error and coverage are those of so many days.
HEADLINE_DAYS = 30


def published_assets(home: Home) -> list[dg.AssetsDefinition]:
    """The assets `forecast_scores`, `exports` and `report`."""
    config = home.config
    forecasts = schema.FORECAST_UNCERTAINTY.name
    live_forecasts = schema.LIVE_FORECASTS.name
    production = schema.DAILY_PRODUCTION.name
    check_descriptions = {
        name: check.description for name, check in forecast_scores.SCORE_CHECKS.items()
    }
    check_descriptions[odd_hours.CHECK_NAME] = odd_hours.CHECK_DESCRIPTION

    @dg.asset(
        name=SCORES,
        group_name="results",
        kinds={"duckdb"},
        deps=[forecasts, production],
        metadata=table_metadata(schema.FORECAST_SCORES),
        check_specs=[
            dg.AssetCheckSpec(name, asset=SCORES, description=description)
            for name, description in check_descriptions.items()
        ],
    )
    def scores(database: dg.ResourceParam[Database]) -> dg.MaterializeResult:
        """The forecasts that were really issued before their day, beside what it gave."""
        with reported_plainly():
            forecast_scores.update_scores(config, database)
            with database.reading():
                recent = forecast_scores.day_ahead_scores(config, database, HEADLINE_DAYS)
                warnings = forecast_scores.warnings(config, database)
            warnings[odd_hours.CHECK_NAME] = odd_hours.warnings(config, database)

        headline = forecast_scores.headline(recent)
        numbers = {name: value for name, value in headline.items() if not math.isnan(value)}
        check_results = []
        for name, by_site in warnings.items():
            problems = [f"{site}: {problem}" for site, problem in by_site.items()]
            check_results.append(check_result(name, problems, dg.AssetCheckSeverity.WARN))
        return dg.MaterializeResult(metadata=numbers, check_results=check_results)

    @dg.asset(group_name="results", kinds={"json"}, deps=[live_forecasts])
    def exports(database: dg.ResourceParam[Database]) -> dg.MaterializeResult:
        """The coming days in `exports/<site>`: CSV, JSON, and shapes for home energy tools."""
        with reported_plainly():
            return dg.MaterializeResult(metadata={"sites": write_exports(home, database)})

    @dg.asset(group_name="results", kinds={"plotly"}, deps=[live_forecasts, SCORES])
    def report(database: dg.ResourceParam[Database]) -> dg.MaterializeResult:
        """The page `exports/report.html`."""
        with reported_plainly():
            write_atomically(home.report_path, render_report(config, database))
        return dg.MaterializeResult(metadata={"path": dg.MetadataValue.path(home.report_path)})

    return [scores, exports, report]
