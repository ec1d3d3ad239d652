"""`bldaemon reset`."""

import click

from bldaemon.cli.streams import PATH, say
from bldaemon.client import DEFAULT_CONTROL, request_reset


@click.command("reset")
@click.argument("name", required=False)
@click.option("--control", type=PATH, default=DEFAULT_CONTROL, show_default=True)
def command(name: str | None, control: str) -> None:
    """Let a source that has failed try again.

    NAME is a source as `status` shows it. Without it, every source in alarm or failed is reset.
    Each must pass start-up again.
    """
    names = request_reset(control, name)
    say(f"reset {', '.join(names)}." if names else "no source is in alarm or has failed.")
