import re
from pathlib import Path

import pytest

from fusion_pipeline.config import (
    Array,
    Config,
    FileHints,
    FusionSettings,
    ResearchSettings,
    Site,
)
from fusion_pipeline.config.services import ServiceUrls
from fusion_pipeline.evaluation import odd_hours
from fusion_pipeline.evaluation.checks import CHECKS

DOCS = Path(__file__).parents[1] / "docs"


def test_the_python_example_runs():
    [example] = re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text("utf-8"), re.S)
    names = {}
    exec(example, names)
    assert names["lower"] < names["forecast"] < names["upper"]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        (
            "configuration.md",
            [
                k
                for x in (
                    Config,
                    Site,
                    Array,
                    FileHints,
                    ServiceUrls,
                    FusionSettings,
                    ResearchSettings,
                )
                for k in x.model_fields
            ],
        ),
        ("dagster.md", [*(check.name for check in CHECKS), odd_hours.CHECK_NAME]),
    ],
)
def test_every_key_and_check_is_documented(page, names):
    text = (DOCS / page).read_text("utf-8")
    assert [name for name in names if not re.search(rf"[`\[.]{name}[`\].]", text)] == []
