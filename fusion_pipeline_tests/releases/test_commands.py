"""A released command line is still understood."""

import typer

from fusion_pipeline.cli import app
from fusion_pipeline_tests.releases.record import assert_kept, each_entry, recorded

FUSION = typer.main.get_command(app)
COMMANDS = FUSION.commands


def test_every_command_and_each_flag_before_it_is_there():
    for released in recorded("commands").values():
        assert_kept(released, COMMANDS, "fusion")
    for released in recorded("top_flags").values():
        assert_kept(released, [flag for option in FUSION.params for flag in option.opts], "fusion")


@each_entry("commands")
def test_a_command_keeps_its_flags(name, released):
    options = {flag: option for option in COMMANDS[name].params for flag in option.opts}
    assert_kept(released["flags"], options, f"fusion {name}")
    for flag in released["flags"]:
        assert options[flag].is_flag == (flag in released.get("switches", [])), flag
    for flag in released.get("repeatable", []):
        assert options[flag].multiple, flag
    for flag, variable in released.get("variables", {}).items():
        assert options[flag].envvar == variable, flag


@each_entry("commands")
def test_a_command_asks_for_no_more_and_takes_the_same_choices(name, released):
    def parse(*flags):
        """Raises if the command refuses the flags. The command itself does not run."""
        COMMANDS[name].make_context(name, [*released.get("required", []), *flags])

    parse()
    for flag, choices in released.get("choices", {}).items():
        for choice in choices:
            parse(flag, choice)
