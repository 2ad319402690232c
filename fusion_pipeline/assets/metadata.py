"""What the UI shows of a table: its columns, and numbers to plot."""

import dagster as dg
import pandas as pd

from fusion_pipeline.store.schema import Table

NUMERIC_TYPES = ("DOUBLE", "INTEGER", "BOOLEAN")


def table_metadata(table: Table) -> dict[str, object]:
    columns = [dg.TableColumn(name, type_, about) for name, type_, about in table.columns]
    return {"dagster/table_name": table.name, "dagster/column_schema": dg.TableSchema(columns)}


def numbers_by_day(table: Table, rows: pd.DataFrame) -> dict[str, dict[str, float]]:
    """For each partition key: energies summed over the sites, and other numbers averaged."""
    names = [column.name for column in table.columns if column.type in NUMERIC_TYPES]
    by_day = rows[names].astype(float).groupby(rows["date"].dt.strftime("%Y-%m-%d"))
    numbers = by_day.mean()
    energies = [name for name in names if name.endswith("_kwh")]
    numbers[energies] = by_day.sum(min_count=1)[energies]
    return {key: day.dropna().to_dict() for key, day in numbers.iterrows()}


def check_result(
    name: str, problems: list[str], severity: dg.AssetCheckSeverity
) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        check_name=name,
        passed=not problems,
        severity=severity,
        description="\n".join(problems) or None,
        metadata={"problems": len(problems)},
    )
