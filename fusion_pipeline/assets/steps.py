"""An asset for each step of the job, with its lineage, its checks and its figures."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import dagster as dg
import pandas as pd

from fusion_pipeline import job
from fusion_pipeline.assets.checks import check_result
from fusion_pipeline.config import Config, Home
from fusion_pipeline.dagster_adapter.runs import is_forced
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.engine.runner import Outcome
from fusion_pipeline.pipeline.engine.stage import Stage
from fusion_pipeline.pipeline.ingest.inbox import sources_of
from fusion_pipeline.pipeline.stages import GRAPH
from fusion_pipeline.store.results import totals_by_day
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.errors import FusionError


def asset_of(
    step: job.Step, home: Home, partitions: dg.DailyPartitionsDefinition
) -> dg.AssetsDefinition:
    """The asset that runs this step. Only the daily steps have `partitions`."""
    service_keys = [each.key for each in step.services] if isinstance(step, job.InputStep) else []
    check_specs = [
        dg.AssetCheckSpec(name, asset=step.name, description=description)
        for name, description in job.check_descriptions(step).items()
    ]

    @dg.asset(
        name=step.name,
        required_resource_keys={"database", *service_keys},
        check_specs=check_specs,
        **_declaration(step, home.config, partitions),
    )
    def asset(
        context: dg.AssetExecutionContext,
    ) -> Iterator[dg.AssetCheckResult | dg.MaterializeResult]:
        services = {key: getattr(context.resources, key) for key in service_keys}
        request = _request(context, step, home.config)
        try:
            done = job.run_and_check(step, home, context.resources.database, request, services)
            metadata = {**done.figures, **_table_figures(context, step, home.config, request, done)}
        except Exception as error:
            yield check_result(job.SITES_CHECK, [job.step_failure(step, error)])
            if isinstance(error, FusionError):
                raise dg.Failure(str(error), allow_retries=False) from None
            raise

        failures = done.outcome.failures
        if len(failures) == len(home.config.sites):
            yield check_result(job.SITES_CHECK, done.problems[job.SITES_CHECK])
            causes = "\n".join(f"{site}: {cause}" for site, cause in failures.items())
            raise dg.Failure(causes, allow_retries=False)
        # A check that broke has no verdict of its own, and shows that failure.
        unanswered = done.problems[job.SITES_CHECK]
        results = [
            check_result(spec.name, done.problems.get(spec.name, unanswered))
            for spec in check_specs
        ]
        yield dg.MaterializeResult(metadata=metadata, check_results=results)

    return asset


def _declaration(
    step: job.Step, config: Config, partitions: dg.DailyPartitionsDefinition
) -> dict[str, Any]:
    """What the UI shows of the step's asset, and what that depends on."""
    match step:
        case job.InputStep():
            return _of_table(step.source.table, "sources", step.source.description)
        case job.DailyStep(stage):
            return _of_table(stage.table, stage.group, stage.description) | {
                "partitions_def": partitions,
                "backfill_policy": dg.BackfillPolicy.single_run(),
                "deps": _daily_dependencies(stage, config),
            }
        case job.LiveStep():
            stage = step.stage(config)
            sources = [source.table.name for source in sources_of(stage, config.fusion)]
            upstream = [daily.name for daily in GRAPH.upstream(stage, config.fusion)]
            deps = [*sources, *upstream]
            return _of_table(stage.table, stage.group, stage.description) | {"deps": deps}
        case job.PublishStep():
            return {
                "group_name": "results",
                "description": step.description,
                "kinds": {step.kind},
                "metadata": _table_metadata(step.table) if step.table else None,
                "deps": step.after,
            }


def _of_table(table: Table, group: str, description: str) -> dict[str, Any]:
    return {
        "group_name": group,
        "description": description,
        "kinds": {"duckdb"},
        "metadata": _table_metadata(table),
    }


def _request(context: dg.AssetExecutionContext, step: job.Step, config: Config) -> Request:
    """The partitions of a daily step. Any other is about all of the home's days."""
    if not isinstance(step, job.DailyStep):
        return Request(Days(config.start, config.last_day()), is_forced=False)
    keys = context.partition_key_range
    days = Days(date.fromisoformat(keys.start), date.fromisoformat(keys.end))
    return Request(days, is_forced(context.run))


def _table_figures(
    context: dg.AssetExecutionContext,
    step: job.Step,
    config: Config,
    request: Request,
    done: job.Done,
) -> dict[str, int]:
    """An input's row count. A daily step's figures go to its partitions instead."""
    database = context.resources.database
    if isinstance(step, job.InputStep):
        with database.reading() as session:
            return {"dagster/row_count": session.count(step.source.table)}
    if isinstance(step, job.DailyStep):
        with database.reading() as session:
            totals = _totals(session, config, step.stage, request.days, done.outcome)
        for table, rows in totals.items():
            _record_days(context, table, rows)
    return {}


def _table_metadata(table: Table) -> dict[str, object]:
    """The table's name and columns, under the keys that the UI knows."""
    columns = [
        dg.TableColumn(column.name, column.type, column.description) for column in table.columns
    ]
    return {"dagster/table_name": table.name, "dagster/column_schema": dg.TableSchema(columns)}


def _daily_dependencies(stage: Stage, config: Config) -> list[dg.AssetDep]:
    dependencies = [dg.AssetDep(source.table.name) for source in sources_of(stage, config.fusion)]
    for upstream, look_back in GRAPH.upstream(stage, config.fusion).items():
        mapping = dg.TimeWindowPartitionMapping(
            start_offset=look_back.first, end_offset=look_back.last
        )
        dependencies.append(dg.AssetDep(upstream.name, partition_mapping=mapping))
    return dependencies


def _totals(
    session: Session, config: Config, stage: Stage, days: Days, outcome: Outcome
) -> dict[Table, pd.DataFrame]:
    """By table, the numbers of the requested days and of all that were computed on the way."""
    spans = {table: list(by_site.values()) for table, by_site in outcome.computed.items()}
    spans.setdefault(stage.table, []).append(days)
    totals = {}
    for table, of_table in spans.items():
        first = min(span.first for span in of_table)
        last = max(span.last for span in of_table)
        totals[table] = totals_by_day(session, table, list(config.sites), Days(first, last))
    return totals


def _record_days(context: dg.AssetExecutionContext, table: Table, totals: pd.DataFrame) -> None:
    """Gives each partition its numbers. One that was not requested needs an event of its own."""
    asset_key = dg.AssetKey(table.name)
    requested = set(context.partition_keys) if asset_key == context.asset_key else set()
    for key, row in totals.to_dict("index").items():
        numbers = {name: value for name, value in row.items() if not pd.isna(value)}
        if key in requested:
            context.add_asset_metadata(numbers, partition_key=key)
        else:
            context.log_event(dg.AssetMaterialization(asset_key, partition=key, metadata=numbers))
