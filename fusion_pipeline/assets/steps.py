"""An asset for each step of the job, with its lineage, its checks and its figures."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date

import dagster as dg
import pandas as pd

from fusion_pipeline import job
from fusion_pipeline.config import Config, Home
from fusion_pipeline.dagster_adapter.runs import is_forced
from fusion_pipeline.evaluation.checks import checks_of
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.engine.runner import Outcome
from fusion_pipeline.pipeline.engine.stage import Stage
from fusion_pipeline.pipeline.ingest.inbox import sources_of
from fusion_pipeline.pipeline.stages import GRAPH
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import totals_by_day
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.errors import FusionError

SITES_CHECK = "all_sites_done"
STAGE_CHECKS = {SITES_CHECK: "No site failed."}
INPUT_CHECKS = {
    "files_readable": "Every file is read.",
    "services_answer": "Every service answers.",
}
MAX_LISTED_PROBLEMS = 100
ERROR = dg.AssetCheckSeverity.ERROR
WARN = dg.AssetCheckSeverity.WARN


def asset_of(
    step: job.Step, home: Home, partitions: dg.DailyPartitionsDefinition
) -> dg.AssetsDefinition:
    """The asset that runs this step. Only the daily steps have `partitions`."""
    match step:
        case job.InputStep():
            return _input_asset(step, home)
        case job.DailyStep():
            return _daily_asset(step.stage, home, partitions)
        case job.LiveStep():
            return _live_asset(step, home)
        case job.PublishStep():
            return _published_asset(step, home)


def _input_asset(step: job.InputStep, home: Home) -> dg.AssetsDefinition:
    service_keys = [service.key for service in step.services]

    @dg.asset(
        name=step.name,
        group_name="sources",
        description=step.source.description,
        kinds={"duckdb"},
        metadata=_table_metadata(step.source.table),
        required_resource_keys={"database", *service_keys},
        check_specs=_check_specs(step.name, INPUT_CHECKS),
    )
    def asset(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        database = context.resources.database
        services = {key: getattr(context.resources, key) for key in service_keys}
        with _reported_plainly():
            ingestion = job.read_source(step.source, home, database)
            fetched = job.ask_services(step, home, database, services)
            with database.reading() as session:
                row_count = session.count(step.source.table)

        service_errors = [error for result in fetched for error in result.errors]
        return dg.MaterializeResult(
            metadata={
                "dagster/row_count": row_count,
                "files": ingestion.files,
                "files_read": ingestion.files_read,
                "requests": sum(result.requests for result in fetched),
            },
            check_results=[
                _check_result("files_readable", ingestion.errors, ERROR),
                _check_result("services_answer", service_errors, ERROR),
            ],
        )

    return asset


def _daily_asset(
    stage: Stage, home: Home, partitions: dg.DailyPartitionsDefinition
) -> dg.AssetsDefinition:
    config = home.config
    checks = {check.name: check.description for check in checks_of(stage)} | STAGE_CHECKS

    @dg.asset(
        name=stage.name,
        group_name=stage.group,
        description=stage.description,
        kinds={"duckdb"},
        metadata=_table_metadata(stage.table),
        partitions_def=partitions,
        backfill_policy=dg.BackfillPolicy.single_run(),
        deps=_daily_dependencies(stage, config),
        check_specs=_check_specs(stage.name, checks),
    )
    def asset(
        context: dg.AssetExecutionContext, database: dg.ResourceParam[Database]
    ) -> dg.MaterializeResult:
        keys = context.partition_key_range
        days = Days(date.fromisoformat(keys.start), date.fromisoformat(keys.end))
        with _reported_plainly():
            outcome = job.run_stage(stage, home, database, Request(days, is_forced(context.run)))
            sites_result = _sites_result(outcome, config)
            with database.reading() as session:
                check_results = _daily_results(session, config, stage, days, outcome)
                totals = _totals(session, config, stage, days, outcome)

        for table, rows in totals.items():
            _record_days(context, table, rows)
        return dg.MaterializeResult(check_results=[*check_results, sites_result])

    return asset


def _live_asset(step: job.LiveStep, home: Home) -> dg.AssetsDefinition:
    config = home.config
    stage = step.stage(config)
    sources = [source.table.name for source in sources_of(stage, config.fusion)]
    upstream = [daily.name for daily in GRAPH.upstream(stage, config.fusion)]

    @dg.asset(
        name=step.name,
        group_name=stage.group,
        description=stage.description,
        kinds={"duckdb"},
        metadata=_table_metadata(stage.table),
        deps=[*sources, *upstream],
        check_specs=_check_specs(step.name, STAGE_CHECKS),
    )
    def asset(database: dg.ResourceParam[Database]) -> dg.MaterializeResult:
        with _reported_plainly():
            outcome = step.run(home, database)
            sites_result = _sites_result(outcome, config)
        site_count = len(outcome.computed.get(stage.table, {}))
        return dg.MaterializeResult(metadata={"sites": site_count}, check_results=[sites_result])

    return asset


def _published_asset(step: job.PublishStep, home: Home) -> dg.AssetsDefinition:
    @dg.asset(
        name=step.name,
        group_name="results",
        description=step.description,
        kinds={step.kind},
        metadata=_table_metadata(step.table) if step.table else None,
        deps=step.after,
        check_specs=_check_specs(step.name, step.checks),
    )
    def asset(database: dg.ResourceParam[Database]) -> dg.MaterializeResult:
        with _reported_plainly():
            figures, warnings = step.run(home, database)
        check_results = [_check_result(name, found, WARN) for name, found in warnings.items()]
        return dg.MaterializeResult(metadata=figures, check_results=check_results)

    return asset


@contextmanager
def _reported_plainly() -> Iterator[None]:
    """Makes the message of a FusionError the description of the step's failure."""
    try:
        yield
    except FusionError as error:
        raise dg.Failure(str(error), allow_retries=False) from None


def _table_metadata(table: Table) -> dict[str, object]:
    """The table's name and columns, under the keys that the UI knows."""
    columns = [
        dg.TableColumn(column.name, column.type, column.description) for column in table.columns
    ]
    return {"dagster/table_name": table.name, "dagster/column_schema": dg.TableSchema(columns)}


def _check_specs(asset: str, descriptions: Mapping[str, str]) -> list[dg.AssetCheckSpec]:
    return [
        dg.AssetCheckSpec(name, asset=asset, description=description)
        for name, description in descriptions.items()
    ]


def _check_result(
    name: str, problems: list[str], severity: dg.AssetCheckSeverity
) -> dg.AssetCheckResult:
    """A result that passes if there are no problems, and else lists them."""
    return dg.AssetCheckResult(
        check_name=name,
        passed=not problems,
        severity=severity,
        description="\n".join(problems[:MAX_LISTED_PROBLEMS]) or None,
        metadata={"problems": len(problems)},
    )


def _sites_result(outcome: Outcome, config: Config) -> dg.AssetCheckResult:
    """Lists the sites that failed. Raises FusionError if all did."""
    failures = [f"{site}: {cause}" for site, cause in outcome.failures.items()]
    if len(failures) == len(config.sites):
        raise FusionError("\n".join(failures))
    return _check_result(SITES_CHECK, failures, ERROR)


def _daily_dependencies(stage: Stage, config: Config) -> list[dg.AssetDep]:
    dependencies = [dg.AssetDep(source.table.name) for source in sources_of(stage, config.fusion)]
    for upstream, look_back in GRAPH.upstream(stage, config.fusion).items():
        mapping = dg.TimeWindowPartitionMapping(
            start_offset=look_back.first, end_offset=look_back.last
        )
        dependencies.append(dg.AssetDep(upstream.name, partition_mapping=mapping))
    return dependencies


def _daily_results(
    session: Session, config: Config, stage: Stage, days: Days, outcome: Outcome
) -> list[dg.AssetCheckResult]:
    computed = outcome.computed.get(stage.table, {})
    # A site that was up to date is still checked on the last day.
    last_day = Days(days.last, days.last)
    checked = {
        site: computed.get(site, last_day) for site in config.sites if site not in outcome.failures
    }
    return [
        _check_result(check.name, check.problems(session, config, checked), WARN)
        for check in checks_of(stage)
    ]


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
