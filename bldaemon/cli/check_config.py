"""`bldaemon check-config`."""

import os
import stat

import click

from bldaemon.cli.flags import PATH, details_option
from bldaemon.cli.invocation import command_line
from bldaemon.cli.sections import SectionedCommand
from bldaemon.client import DEFAULT_CONTROL
from bldaemon.common import claims
from bldaemon.common.quoting import shown
from bldaemon.documents.config import DEFAULT_PATH
from bldaemon.errors import InputError


@click.command("check-config", cls=SectionedCommand)
@click.argument("path", metavar="FILE", type=PATH)
@details_option("each source's method and margin")
def command(path: str, details: bool) -> None:
    """Check a config file, its profiles and its folders. Touches no device.

    Whether a running daemon can change to it, only `bldaemon reload` can tell.
    """
    from bldaemon.daemon.setup import load_setup

    setup = load_setup(path)
    for output in setup.config.outputs:
        _check_place(output.path, "FIFO" if output.type == "fifo" else "socket")
    if setup.config.control:
        _check_place(setup.config.control, "socket")
    click.echo("The config is valid.")
    for each in setup.sources:
        figures = each.processor.figures()
        absorbs = figures.absorbs if details else None
        claim = claims.describe(figures.claim, figures.width, figures.margin, absorbs)
        facts = [
            claim,
            *["simulated"] * each.source.simulated,
            *[f"method {figures.method}"] * details,
        ]
        click.echo(f"source {each.name}: {'; '.join(facts)}")
    for output in setup.config.outputs:
        click.echo(f"{output.type} {output.path}: mode {output.permissions:04o}")
    click.echo(f"Keys: {setup.for_keys}")
    if os.path.abspath(path) == DEFAULT_PATH:
        click.echo(f"Next, have the service read it:\n  {command_line('reload')}")
    else:
        click.echo(f"Next, unless it runs already:\n  {command_line('run', '--config', path)}")


def _check_place(path: str, kind: str) -> None:
    folder = os.path.dirname(path)
    # Installing the service makes its own.
    if not os.path.isdir(folder) and folder != os.path.dirname(DEFAULT_CONTROL):
        raise InputError(f"{shown(path)} cannot be made, as its folder is missing. Make it.")
    is_kind = stat.S_ISFIFO if kind == "FIFO" else stat.S_ISSOCK
    if os.path.lexists(path) and not (os.path.exists(path) and is_kind(os.stat(path).st_mode)):
        raise InputError(f"{shown(path)} exists, and is not a {kind}. Choose another path.")
