"""`bldaemon completion`."""

import click
from click.shell_completion import get_completion_class

from bldaemon.cli import cli
from bldaemon.cli.sections import SectionedCommand


def script_for(shell: str) -> str:
    completer = get_completion_class(shell)
    assert completer, "click knows every shell that the command offers"
    return completer(cli, {}, "bldaemon", "_BLDAEMON_COMPLETE").source()


@click.command("completion", cls=SectionedCommand)
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def command(shell: str) -> None:
    """Print the shell's completion script.

    For bash, put this in ~/.bashrc: eval "$(bldaemon completion bash)"
    """
    click.echo(script_for(shell))
