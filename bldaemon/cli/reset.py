"""`bldaemon reset`."""

import click

from bldaemon.cli.flags import control_option
from bldaemon.cli.sections import SectionedCommand
from bldaemon.cli.streams import say
from bldaemon.client import request_reset


@click.command("reset", cls=SectionedCommand)
@click.argument("name", required=False)
@control_option
def command(name: str | None, control: str) -> None:
    """Let a source that has failed try again.

    NAME is a source as `status` shows it. Without it, every source in alarm or failed is reset.
    Each must pass start-up again.
    """
    names = request_reset(control, name)
    say(f"reset {', '.join(names)}." if names else "no source is in alarm or has failed.")
