"""Problems as Dagster's UI shows them: as the result of a check, and as a list in Markdown."""

import re
from collections.abc import Sequence

import dagster as dg

from fusion_pipeline.job import INPUT_CHECKS
from fusion_pipeline.util.problems import Problem
from fusion_pipeline.util.text import as_code_span

MAX_LISTED_PROBLEMS = 100


def check_result(name: str, problems: Sequence[Problem]) -> dg.AssetCheckResult:
    """A result that passes if there are no problems, and else lists them."""
    is_grave = name in INPUT_CHECKS or any(each.severity == "error" for each in problems)
    codes = sorted({problem.code for problem in problems})
    return dg.AssetCheckResult(
        check_name=name,
        passed=not problems,
        severity=dg.AssetCheckSeverity.ERROR if is_grave else dg.AssetCheckSeverity.WARN,
        description=as_markdown(problems) or None,
        metadata={"problems": len(problems), "codes": " ".join(codes)},
    )


def as_markdown(problems: Sequence[Problem]) -> str:
    """A list with an item for each problem, whose text is shown as it is. Empty for none."""
    items = [as_code_span(str(problem)) for problem in problems[:MAX_LISTED_PROBLEMS]]
    if len(problems) > MAX_LISTED_PROBLEMS:
        items.append(f"and {len(problems) - MAX_LISTED_PROBLEMS} more")
    return "\n".join(f"- {item}" for item in items)


def as_plain_text(markdown: str) -> str:
    """What `as_markdown` has listed, for a terminal: a line for each problem."""
    return re.sub(r"^- (`+) (.*) \1$", r"\2", markdown, flags=re.MULTILINE)
