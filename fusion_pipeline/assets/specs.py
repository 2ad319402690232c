"""What each step's assets declare: their tables, their inputs and the inputs of their columns."""

import hashlib
from datetime import timedelta
from typing import Any

import dagster as dg

from fusion_pipeline import job
from fusion_pipeline.assets.io_manager import IO_MANAGER_KEY
from fusion_pipeline.config import Config
from fusion_pipeline.pipeline.engine.planning import fingerprints_by_site
from fusion_pipeline.pipeline.engine.stage import Stage
from fusion_pipeline.pipeline.ingest.inbox import sources_of
from fusion_pipeline.pipeline.stages import GRAPH
from fusion_pipeline.store import schema
from fusion_pipeline.store.public import BAND_NAMES, PUBLIC_TABLES, QUANTILE_NAMES, names_written_by
from fusion_pipeline.store.schema import Table

# Those of the tables that have no step of their name.
_DESCRIPTIONS = {
    "hourly_forecasts": "The day-ahead forecast by the hour, with its quantiles.",
    "issued_forecasts": "Every day-ahead forecast that was ever given for the day.",
    "issued_live_forecasts": "A few live forecasts of each day, to be scored.",
}
# The columns by which a day of an internal table is shown, and counts as changed.
_INTERNAL_VIEWS = (
    schema.ROOF_GEOMETRY.only("tilt", "azimuth", "is_sure"),
    schema.ROOF_LEVELS.only("level", "roof_flags"),
)
_VIEWS = {view.name: view for view in _INTERNAL_VIEWS} | PUBLIC_TABLES

# No refresh is due at night, and at a pole that leaves the daily run alone.
LIVE_FRESHNESS = dg.FreshnessPolicy.time_window(
    warn_window=timedelta(hours=12), fail_window=timedelta(hours=24)
)

_BLENDED = ("ai_forecasts.ai_kwh", "gti_forecasts.gti_kwh")
_PRODUCED = "daily_production.energy_kwh"
_WEIGHTS = ("fusion_weights.w_ai", "fusion_weights.w_gti", "fusion_weights.b")
_ERRORS = ("forecasts.forecast_kwh", _PRODUCED)
_READINGS = "raw_inverter_logs.energy_kwh"
_LIVE_INPUTS = ("forecasts.forecast_kwh", "raw_weather.value", _READINGS)
# By table and column, the columns that its numbers chiefly come from.
COLUMN_INPUTS: dict[str, dict[str, tuple[str, ...]]] = {
    "roof_geometry": dict.fromkeys(("tilt", "azimuth", "horizon_deg"), (_READINGS,)),
    "solar_days": {
        "clear_sky_kwh": (
            "roof_geometry.tilt",
            "roof_geometry.azimuth",
            "roof_geometry.horizon_deg",
        )
    },
    "gti_forecasts": {
        "gti_kwh": ("raw_weather.value", "raw_forecasts.y_gti", "solar_days.clear_sky_kwh")
    },
    "daily_production": dict.fromkeys(
        ("energy_kwh", "is_usable", "reason"),
        (_READINGS, "raw_forecasts.y_actual", "solar_days.clear_sky_kwh"),
    ),
    "roof_levels": {"level": (_PRODUCED, "gti_forecasts.gti_kwh", "solar_days.clear_sky_kwh")},
    "ai_forecasts": {
        "ai_kwh": ("raw_weather.value", "raw_forecasts.y_ai", _PRODUCED, "roof_levels.level")
    },
    "fusion_weights": dict.fromkeys(("w_ai", "w_gti", "b"), (*_BLENDED, _PRODUCED)),
    "daily_scale": {"scale": (*_BLENDED, *_WEIGHTS, _PRODUCED)},
    "forecasts": {
        "forecast_kwh": (
            *_BLENDED,
            *_WEIGHTS,
            "daily_scale.scale",
            "roof_levels.level",
            "raw_forecasts.forecast_kwh",
        ),
        "lead_days": ("gti_forecasts.lead_days",),
        "flags": ("ai_forecasts.is_imputed", "gti_forecasts.is_imputed", "roof_levels.roof_flags"),
    },
    "forecast_uncertainty": dict.fromkeys(("sigma_kwh", *BAND_NAMES), _ERRORS),
    "hourly_forecasts": {"forecast_kwh": ("forecasts.forecast_kwh",)}
    | {name: (f"forecast_uncertainty.{name}",) for name in QUANTILE_NAMES},
    "issued_forecasts": {name: (f"forecast_uncertainty.{name}",) for name in BAND_NAMES}
    | {name: (f"forecasts.{name}",) for name in ("forecast_kwh", "flags")},
    "live_forecasts": dict.fromkeys(("forecast_kwh", "remaining_kwh"), _LIVE_INPUTS)
    | {name: (f"forecast_uncertainty.{name}", _READINGS) for name in BAND_NAMES}
    | {"produced_kwh": (_READINGS,)},
    "issued_live_forecasts": {"remaining_kwh": ("live_forecasts.remaining_kwh",)},
    "forecast_scores": {
        name: (f"issued_forecasts.{name}",) for name in ("forecast_kwh", *BAND_NAMES)
    }
    | {"actual_kwh": (_PRODUCED,)},
}


def views_of(step: job.Step) -> list[Table]:
    """The shown columns of each table that the step computes as an asset, its own first."""
    return [_VIEWS[name] for name in names_written_by(step.name) if name in _VIEWS]


def code_version(stage: Stage, config: Config) -> str:
    """A digest of the method and of all sites' settings, as far as the stage rests on them."""
    fingerprints = fingerprints_by_site(config, GRAPH.unused_keys(stage))
    lasting = [(name, of_site.lasting) for name, of_site in sorted(fingerprints.items())]
    return hashlib.sha256(repr(lasting).encode()).hexdigest()[:12]


def inputs_of(step: job.DailyStep, view: Table, config: Config) -> list[dg.AssetKey]:
    """The inputs of the asset for one of the step's views."""
    if view.name != step.name:
        return [dg.AssetKey(step.name)]
    return [dependency.asset_key for dependency in _daily_dependencies(step.stage, config)]


def specs_of(
    step: job.Step, config: Config, partitions: dg.DailyPartitionsDefinition
) -> list[dg.AssetSpec]:
    """The asset of the step's name, and then those of its further tables."""
    further = [(name, _DESCRIPTIONS[name]) for name in names_written_by(step.name)[1:]]
    match step:
        case job.InputStep():
            return [_table_spec(step.name, step.source.description, "sources")]
        case job.DailyStep(stage):
            daily: dict[str, Any] = {
                "group": stage.group,
                "partitions_def": partitions,
                "code_version": code_version(stage, config),
            }
            deps = _daily_dependencies(stage, config)
            own = _table_spec(step.name, stage.description, deps=deps, **daily)
            return [own, *(_table_spec(*table, deps=[own], **daily) for table in further)]
        case job.LiveStep():
            stage = step.stage(config)
            sources = [source.table.name for source in sources_of(stage, config.fusion)]
            upstream = [daily.name for daily in GRAPH.upstream(stage, config.fusion)]
            own = _table_spec(
                step.name,
                stage.description,
                stage.group,
                deps=[*sources, *upstream],
                freshness_policy=LIVE_FRESHNESS,
            )
            return [own, *(_table_spec(*table, stage.group, deps=[own]) for table in further)]
        case job.PublishStep(kind="duckdb"):
            return [_table_spec(step.name, step.description, "results", deps=step.after)]
        case job.PublishStep():
            spec = dg.AssetSpec(
                step.name,
                description=step.description,
                group_name="results",
                kinds={step.kind},
                deps=step.after,
            )
            return [spec.with_io_manager_key(IO_MANAGER_KEY)]


def _table_spec(name: str, description: str, group: str, **options: Any) -> dg.AssetSpec:
    spec = dg.AssetSpec(
        name,
        description=description,
        group_name=group,
        kinds={"duckdb"},
        metadata=_table_metadata(schema.TABLES_BY_NAME[name]),
        **options,
    )
    return spec.with_io_manager_key(IO_MANAGER_KEY)


def _table_metadata(table: Table) -> dict[str, object]:
    """The table's name, columns and column lineage, under the keys that the UI knows."""
    public = PUBLIC_TABLES[table.name].columns if table.name in PUBLIC_TABLES else ()
    columns = [
        dg.TableColumn(
            column.name,
            column.type,
            column.description,
            tags={} if column in public else {"internal": ""},
        )
        for column in table.columns
    ]
    metadata = {"dagster/table_name": table.name, "dagster/column_schema": dg.TableSchema(columns)}
    if table.name in COLUMN_INPUTS:
        by_column = {
            column: [dg.TableColumnDep(*name.split(".")) for name in inputs]
            for column, inputs in COLUMN_INPUTS[table.name].items()
        }
        metadata["dagster/column_lineage"] = dg.TableColumnLineage(by_column)
    return metadata


def _daily_dependencies(stage: Stage, config: Config) -> list[dg.AssetDep]:
    dependencies = [dg.AssetDep(source.table.name) for source in sources_of(stage, config.fusion)]
    for upstream, look_back in GRAPH.upstream(stage, config.fusion).items():
        mapping = dg.TimeWindowPartitionMapping(
            start_offset=look_back.first, end_offset=look_back.last
        )
        dependencies.append(dg.AssetDep(upstream.name, partition_mapping=mapping))
    return dependencies
