"""`bldaemon check-config`."""

import os
import stat

import click

from bldaemon.cli.flags import PATH
from bldaemon.cli.sections import SectionedCommand
from bldaemon.client import DEFAULT_CONTROL
from bldaemon.common import claims
from bldaemon.common.quoting import shown
from bldaemon.errors import InputError


@click.command("check-config", cls=SectionedCommand)
@click.argument("path", metavar="FILE", type=PATH)
def command(path: str) -> None:
    """Check a config file, its profiles and its folders. Touches no device.

    Whether a running daemon can change to it, only `bldaemon reload` can tell.
    """
    from bldaemon.daemon.setup import load_setup

    setup = load_setup(path)
    for output in setup.config.outputs:
        _check_place(output.path, "FIFO" if output.type == "fifo" else "socket")
    if setup.config.control:
        _check_place(setup.config.control, "socket")
    for each in setup.sources:
        figures = each.processor.figures()
        claim = claims.describe(figures.claim, figures.width, figures.margin, figures.absorbs)
        simulated = ", simulated" if each.source.simulated else ""
        click.echo(f"source {each.name}: {figures.method}, {claim}{simulated}")
    for output in setup.config.outputs:
        click.echo(f"{output.type} {output.path}: mode {output.permissions:04o}")
    click.echo(claims.BACKSTOP[setup.backstop])
    click.echo("The config is valid.")


def _check_place(path: str, kind: str) -> None:
    folder = os.path.dirname(path)
    # Installing the service makes its own.
    if not os.path.isdir(folder) and folder != os.path.dirname(DEFAULT_CONTROL):
        raise InputError(f"{shown(path)} cannot be made, as its folder is missing. Make it.")
    is_kind = stat.S_ISFIFO if kind == "FIFO" else stat.S_ISSOCK
    if os.path.lexists(path) and not (os.path.exists(path) and is_kind(os.stat(path).st_mode)):
        raise InputError(f"{shown(path)} exists, and is not a {kind}. Choose another path.")
