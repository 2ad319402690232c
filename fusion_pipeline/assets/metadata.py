"""What the UI shows of a table, and of a check."""

import dagster as dg

from fusion_pipeline.store.schema import Table

MAX_LISTED_PROBLEMS = 100


def table_metadata(table: Table) -> dict[str, object]:
    """The table's name and columns, under the keys that the UI knows."""
    columns = [
        dg.TableColumn(column.name, column.type, column.description) for column in table.columns
    ]
    return {"dagster/table_name": table.name, "dagster/column_schema": dg.TableSchema(columns)}


def check_result(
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
