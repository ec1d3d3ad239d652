"""`bldaemon reload`."""

import click

from bldaemon.cli.flags import control_option
from bldaemon.cli.sections import SectionedCommand
from bldaemon.cli.streams import say
from bldaemon.client import request_reload


@click.command("reload", cls=SectionedCommand)
@control_option
def command(control: str) -> None:
    """Make a running daemon read its config again.

    Unlike SIGHUP, it waits for the outcome, and fails if the daemon refuses.
    """
    request_reload(control)
    say("reloaded.")
