import json
import tomllib

from fusion_pipeline_tests.custom_components.conftest import FOLDER

MANIFEST = json.loads((FOLDER / "manifest.json").read_text("utf-8"))


def test_the_integration_has_the_packages_version():
    project = tomllib.loads((FOLDER.parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    assert MANIFEST["version"] == project["version"]


def test_the_keys_are_those_that_hacs_needs_in_hassfests_order():
    keys = list(MANIFEST)
    assert keys == ["domain", "name", *sorted(keys[2:])]
    assert {"codeowners", "documentation", "issue_tracker"} <= set(keys)
