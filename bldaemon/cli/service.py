"""`bldaemon service install` and `bldaemon service remove`."""

from pathlib import Path

import click

from bldaemon.cli.completion import script_for
from bldaemon.cli.sections import COMMON, SectionedCommand
from bldaemon.cli.streams import say
from bldaemon.common.choices import FORMATS
from bldaemon.documents.config import DEFAULT_PATH
from bldaemon.errors import BldaemonError

_File = click.Path(exists=True, dir_okay=False)
_root_option = click.option(
    "--root",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Only change files under this directory, as for an image or a package.",
)


@click.group("service")
def command() -> None:
    """Install or remove the systemd service."""


@command.command(
    cls=SectionedCommand,
    sections={COMMON: ("--source", "--profile")},
    examples=["sudo bldaemon service install --source infnoise --profile profile.yaml"],
)
@click.option("--source", metavar="SOURCE", help="The device, for a new config.")
@click.option("--profile", type=_File, help="Its profile from `calibrate`, which is copied.")
@click.option(
    "--format",
    "format_",
    type=click.Choice(FORMATS),
    metavar="NAME",
    help="How its samples are written, if it has no profile. `extract --help` lists the names.",
)
@click.option("--config", type=_File, help="Copy this config, in place of a new one.")
@click.option(
    "--kernel-credit",
    is_flag=True,
    help="Feed the kernel's pool, and let the kernel count those bytes as entropy.",
)
@_root_option
def install(
    source: str | None,
    profile: str | None,
    format_: str | None,
    config: str | None,
    kernel_credit: bool,
    root: Path | None,
) -> None:
    """Write the config, and start the service.

    A new config also feeds the kernel's pool. One that exists is never changed. The units, the user
    and the udev rules are installed too, unless a package has brought them. Without a package, run
    it again with no options after an upgrade.
    """
    from bldaemon.cli import installation
    from bldaemon.cli.first_config import install_config

    given = {"source": source, "profile": profile, "format": format_}
    entry = {key: value for key, value in given.items() if value is not None}
    if entry and (config or source is None):
        raise click.UsageError("give either --config, or --source with its profile or format.")
    if root is None:
        installation.check_system()
        if other := installation.other_copy():
            raise BldaemonError(
                f"the service belongs to the package. Use `sudo {other} service install`, or first "
                "`sudo apt remove bldaemon`, which keeps the config."
            )
        installation.check_reachable()
    top = root or Path("/")
    target = top / DEFAULT_PATH.lstrip("/")
    installation.check_unshadowed(top)
    feed_kernel = kernel_credit or installation.asks_for_kernel_feed(top)
    done, setup = install_config(target, entry, config, feed_kernel)
    say(f"{done}.")
    if not installation.is_packaged(top):
        installation.install_files(top, script_for("bash"))
    if kernel_credit:
        installation.grant_kernel_credit(top)
    if feed := setup.config.kernel:
        say(f"the kernel's pool gets {feed.bytes} bytes every {feed.interval_seconds:g} s.")
    elif setup.simulated:
        say("the kernel's pool is not fed, since the simulator's bytes are not secret.")
    else:
        say(f"the kernel's pool is not fed. For that, add the line `kernel: {{}}` to {target}.")
    say(setup.for_keys)
    if root is None:
        installation.activate()
        say("the service runs. To let a user read from it: sudo usermod -aG bldaemon-read USER")
        say("next, see whether its source works: sudo bldaemon status")


@command.command(cls=SectionedCommand)
@_root_option
def remove(root: Path | None) -> None:
    """Stop the service and remove its files.

    A package's files, /etc/bldaemon and the user stay.
    """
    from bldaemon.cli import installation

    if root is None:
        installation.check_system()
        if other := installation.other_copy():
            say(f"this copy has no service. That of {other} is left as it is.")
            return
        installation.deactivate()
    top = root or Path("/")
    if (top / installation.KERNEL_CREDIT).exists():
        say("this also undoes --kernel-credit. Give it again to the next `service install`.")
    installation.remove_files(top)
    if root is None:
        installation.forget()
    say("removed the service. /etc/bldaemon, the user and the groups are kept.")
