"""What the UI shows of a table, and of a check."""

import dagster as dg

from fusion_pipeline.store.schema import Table


def table_metadata(table: Table) -> dict[str, object]:
    columns = [dg.TableColumn(name, type_, about) for name, type_, about in table.columns]
    return {"dagster/table_name": table.name, "dagster/column_schema": dg.TableSchema(columns)}


def check_result(
    name: str, problems: list[str], severity: dg.AssetCheckSeverity
) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        check_name=name,
        passed=not problems,
        severity=severity,
        description="\n".join(problems[:100]) or None,
        metadata={"problems": len(problems)},
    )
