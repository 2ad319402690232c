import re
import subprocess
import sys
from pathlib import Path

import dagster as dg
import pytest

import fusion_pipeline
from fusion_pipeline import job
from fusion_pipeline.config import Array, Config, FileHints, FusionSettings, ResearchSettings, Site
from fusion_pipeline.config.services import ServiceUrls
from fusion_pipeline.util.problems import KINDS
from fusion_pipeline_tests.homes import day, make_home, run

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "docs" / "reference"
PYTHON_PAGE = ROOT / "docs" / "python.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
for_each_page = pytest.mark.parametrize("page", PAGES, ids=lambda x: x.relative_to(ROOT).as_posix())


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)


def anchors(page):
    """Those that GitHub gives the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def test_the_python_page_has_a_section_for_each_public_name():
    sections = re.findall(r"^## `(\w+)`", prose(PYTHON_PAGE), re.M)
    assert sorted(sections) == sorted(fusion_pipeline.__all__)


def test_the_python_examples_run(tmp_path, monkeypatch):
    home = make_home(tmp_path / "data", days=4)
    run(home)
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", PYTHON_PAGE.read_text("utf-8"), re.S):
        exec(example, names)
    assert len(names["days"]) == 2
    assert 0 < names["error_kwh"] < 10
    assert names["lower"] < names["forecast"] < names["upper"]

    assert [name for name, x in names.items() if isinstance(x, dg.Definitions)] == ["defs"]
    own_job = names["defs"].resolve_implicit_global_asset_job_def()
    result = own_job.execute_in_process(
        partition_key=str(day(2)), asset_selection=[dg.AssetKey("total_kwh")]
    )
    assert result.output_for_node("total_kwh") == names["forecasts"]["forecast_kwh"][0]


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
        ("dagster.md", [name for step in job.STEPS for name in job.check_descriptions(step)]),
        ("problems.md", [code for code in KINDS if code != "note"]),
    ],
)
def test_every_key_check_and_problem_is_documented(page, names):
    text = (REFERENCE / page).read_text("utf-8")
    assert [name for name in names if not re.search(rf"[`\[.]{name}[`\].]", text)] == []


@for_each_page
def test_relative_links_and_anchors_resolve(page):
    links = re.findall(r"\]\((?!https?://)([^)]+)\)", prose(page))
    assert [link for link in links if not resolves(link, page)] == []


@for_each_page
def test_named_paths_exist(page):
    pattern = r"\bfusion_pipeline(?:_tests)?/[\w/]*(?:\.py|/)(?![\w<])"
    paths = re.findall(pattern, page.read_text("utf-8"))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readme_lists_every_page():
    readme = prose(ROOT / "README.md")
    assert [x.name for x in PAGES[1:] if f"({x.relative_to(ROOT).as_posix()})" not in readme] == []


def test_named_benchmarks_are_listed_without_any_library():
    # -S leaves the installed libraries out.
    command = [sys.executable, "-S", "-m", "benchmarks"]
    listing = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    text = "".join(page.read_text("utf-8") for page in PAGES)
    named = set(re.findall(r"python -m benchmarks ([a-z]\w*)", text))
    assert named
    assert named <= set(re.findall(r"^(\w+) ", listing, re.M))
