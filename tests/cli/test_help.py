"""--help, the man page that is made from it, and completion."""

import os
import re
import shlex
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from bldaemon.cli import COMMANDS, cli
from bldaemon.cli.manual import man_page
from tests.support import ROOT

PATHS = [*(name for name in COMMANDS if name != "service"), "service install", "service remove"]


def command_at(path):
    command = cli
    for word in path.split():
        command = command.get_command(click.Context(command), word)
    return command


@pytest.mark.parametrize("path", PATHS)
def test_help_explains_each_option_once_and_its_examples_parse(path):
    command, shown = command_at(path), CliRunner().invoke(cli, [*path.split(), "--help"]).output
    options = [each for each in command.params if isinstance(each, click.Option)]
    for option in options:
        assert option.help.endswith(".") and option.required == ("Required" in option.help)
        assert len(re.findall(rf"(?m)^  (-\w, )?{option.opts[-1]} ", shown)) == 1
    assert "RANGE" not in shown and "<=" not in shown
    if len(options) > 5:
        assert re.findall(r"(?m)^(?!Examples)(\w.*):$", shown)[0] == "Common options"
    for example in command.examples:
        words = shlex.split(example.partition(f"bldaemon {path}")[2])
        command.make_parser(click.Context(command)).parse_args(words)


def test_a_section_names_only_flags_that_exist():
    commands = list(map(command_at, PATHS))
    flags = {max(option.opts, key=len) for each in commands for option in each.params}
    assert {
        flag for each in commands for names in each.sections.values() for flag in names
    } <= flags


def test_the_commands_are_listed_from_a_newcomers_first():
    shown = CliRunner().invoke(cli, ["--help"]).output
    assert re.findall(r"(?m)^  ([a-z-]+)  +[A-Z]", shown.partition("exit.\n\n")[2]) == list(
        COMMANDS
    )
    assert COMMANDS[:2] == ("devices", "calibrate") and "..." not in shown.partition("\n")[2]


def test_the_man_page_is_current():
    assert (ROOT / "man/bldaemon.1").read_text() == man_page(), "run `make manual`"
    assert all(f"bldaemon {name}".replace("-", r"\-") in man_page() for name in COMMANDS)


def test_bash_completes_commands_and_choices():
    script = 'eval "$(bldaemon completion bash)"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))\n'
    script += '_bldaemon_completion bldaemon; echo "${COMPREPLY[@]}"'
    path = {"PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"}
    for typed, offered in (("cal", "calibrate"), ("extract --method re", "recycle")):
        command = ["bash", "-c", script, "bash", "bldaemon", *typed.split()]
        assert subprocess.check_output(command, env=path, text=True).strip() == offered
