"""A released command line is still understood."""

import pytest
import typer

from fusion_pipeline.cli import app
from fusion_pipeline_tests.releases.record import SURFACE, assert_kept

COMMANDS = typer.main.get_command(app).commands
RELEASED = SURFACE["commands"]


def parse(name, *flags):
    """Raises if the command refuses the flags. The command itself does not run."""
    COMMANDS[name].make_context(name, [*RELEASED[name].get("required", []), *flags])


def test_every_command_is_there():
    assert_kept(RELEASED, COMMANDS, "fusion")


@pytest.mark.parametrize(("name", "released"), RELEASED.items(), ids=RELEASED)
def test_a_command_keeps_its_flags(name, released):
    options = {flag: option for option in COMMANDS[name].params for flag in option.opts}
    assert_kept(released["flags"], options, f"fusion {name}")
    for flag in released["flags"]:
        assert options[flag].is_flag == (flag in released.get("switches", [])), flag
    for flag in released.get("repeatable", []):
        assert options[flag].multiple, flag
    for flag, variable in released.get("variables", {}).items():
        assert options[flag].envvar == variable, flag


@pytest.mark.parametrize(("name", "released"), RELEASED.items(), ids=RELEASED)
def test_a_command_asks_for_no_more_and_takes_the_same_choices(name, released):
    parse(name)
    for flag, choices in released.get("choices", {}).items():
        for choice in choices:
            parse(name, flag, choice)
