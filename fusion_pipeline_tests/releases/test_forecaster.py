"""A program that calls the released `FusionForecaster` keeps working."""

import inspect

from fusion_pipeline import FusionForecaster
from fusion_pipeline_tests.releases.record import (
    SURFACES,
    assert_kept,
    each_entry,
    each_release,
    json_keys,
)


def spelled(parameter):
    """As in surface.toml: `name` or `name=default`."""
    if parameter.default is parameter.empty:
        return parameter.name
    return f"{parameter.name}={parameter.default!r}"


@each_release
def test_attributes_and_methods_are_there(release):
    released = SURFACES[release]["forecaster"]
    names = [*released["attributes"], *released["methods"]]
    assert_kept(names, dir(FusionForecaster()), "FusionForecaster")


@each_entry("forecaster", "methods")
def test_a_method_keeps_its_parameters_with_their_order_and_defaults(name, released):
    parameters = inspect.signature(getattr(FusionForecaster(), name)).parameters.values()
    by_keyword = [spelled(p) for p in parameters if p.kind is not p.POSITIONAL_ONLY]
    assert_kept([each for each in released if each != "*"], by_keyword, name)

    count = released.index("*") if "*" in released else len(released)
    by_position = [spelled(p) for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert by_position[:count] == released[:count]

    required = {p.name for p in parameters if p.default is p.empty}
    assert required <= set(released), f"{name} requires a new parameter"


@each_release
def test_the_daily_result_keeps_its_keys(release):
    result = FusionForecaster().daily_operation("2025-06-01", 20.0, 23.0, 16.3)
    released = SURFACES[release]["forecaster"]
    assert_kept(released["result_keys"], json_keys(result), "The result of daily_operation")
