"""A program that calls the released `FusionForecaster` keeps working."""

import inspect

import pytest

from fusion_pipeline import FusionForecaster
from fusion_pipeline_tests.releases.record import SURFACE, assert_kept, json_keys

RELEASED = SURFACE["forecaster"]


def spelled(parameter):
    """As in surface.toml: `name` or `name=default`."""
    if parameter.default is parameter.empty:
        return parameter.name
    return f"{parameter.name}={parameter.default!r}"


def test_attributes_and_methods_are_there():
    names = [*RELEASED["attributes"], *RELEASED["methods"]]
    assert_kept(names, dir(FusionForecaster()), "FusionForecaster")


@pytest.mark.parametrize("method", RELEASED["methods"])
def test_a_method_keeps_its_parameters_with_their_order_and_defaults(method):
    released = RELEASED["methods"][method]
    parameters = inspect.signature(getattr(FusionForecaster(), method)).parameters.values()
    by_keyword = [spelled(p) for p in parameters if p.kind is not p.POSITIONAL_ONLY]
    assert_kept([name for name in released if name != "*"], by_keyword, method)

    count = released.index("*") if "*" in released else len(released)
    by_position = [spelled(p) for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert by_position[:count] == released[:count]

    required = {p.name for p in parameters if p.default is p.empty}
    assert required <= set(released), f"{method} requires a new parameter"


def test_the_daily_result_keeps_its_keys():
    result = FusionForecaster().daily_operation("2025-06-01", 20.0, 23.0, 16.3)
    assert_kept(RELEASED["result_keys"], json_keys(result), "The result of daily_operation")
