"""`--help`, as a newcomer reads it."""

import re

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from slicecodecs import CODEC_IDS
from slicevault.cli.main import cli

COMMANDS = get_command(cli).commands


def help_of(*command):
    return CliRunner().invoke(cli, [*command, "--help"], terminal_width=78, catch_exceptions=False).output


@pytest.mark.parametrize("name", COMMANDS)
def test_each_parameter_is_explained_with_no_python_in_it(name):
    text = help_of(name)
    assert not re.search(r"[<>{}]|default: \(", text)
    for parameter in COMMANDS[name].params:
        assert parameter.help
        assert parameter.help.split()[0] in text


def test_no_summary_is_cut_short():
    assert not re.search(r"[\w,]\.\.\.$", help_of(), re.MULTILINE)


def test_the_codecs_are_listed():
    listed = re.search(r"Oneof(.*?)\.", re.sub(r"\s", "", help_of("pack")))[1]
    assert set(listed.split(",")) == set(CODEC_IDS) - {"stored"}
