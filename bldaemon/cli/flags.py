"""Small flags that several commands share. `status` and `read` load this, so it stays light."""

from collections.abc import Callable
from typing import Any

import click

from bldaemon.client import DEFAULT_CONTROL

# click's own check of permissions names no next step, and calls them bad usage.
PATH = click.Path(readable=False)
MAX_SECONDS = 10**7  # over a hundred days, and within what a socket's time-out can hold

control_option = click.option(
    "--control",
    type=PATH,
    default=DEFAULT_CONTROL,
    metavar="PATH",
    help=f"The daemon's control socket. Default: {DEFAULT_CONTROL}.",
)


def details_option(added: str) -> Callable[[Any], Any]:
    return click.option("--details", is_flag=True, help=f"Add, for experts, {added}.")


def timeout_option(meaning: str, name: str = "--timeout") -> Callable[[Any], Any]:
    def check(_context: object, _option: object, seconds: float | None) -> float | None:
        if seconds is not None and not 0 < seconds <= MAX_SECONDS:  # which refuses nan too
            raise click.BadParameter(f"give more than 0 seconds, and at most {MAX_SECONDS:,}.")
        return seconds

    return click.option(name, type=float, metavar="SECONDS", callback=check, help=meaning)
